//! `/v1/conferences` and their members.

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use tocsin_recorder::EndReason;
use utoipa::ToSchema;

use super::problem::{Body, Checked, Problem};
use super::{Api, Part};
use crate::engine::views::{ConferenceView, LegView};
use crate::engine::{MemberChange, Refusal};

type ConferencePath = Checked<Path<String>>;
type MemberPath = Checked<Path<(String, String)>>;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewConference {
    /// For people; it need not be unique. It becomes the recording's `called`.
    name: String,
    /// Whether to record it; unless given, as the config says.
    record: Option<bool>,
}

/// Makes a conference.
#[utoipa::path(post, path = "/v1/conferences", operation_id = "create_conference", request_body = NewConference,
    responses((status = 201, description = "The conference", body = ConferenceView)))]
pub(super) async fn create(
    State(api): State<Api>,
    Body(new): Body<NewConference>,
) -> Result<impl IntoResponse, Problem> {
    let created = api.engine.run(move |engine| {
        let id = engine.create_conference(new.name, new.record)?;
        engine.view_conference(&id)
    });
    let conference = created.await?;
    Ok((StatusCode::CREATED, [(header::LOCATION, format!("/v1/conferences/{}", conference.id))], Json(conference)))
}

#[derive(Serialize, ToSchema)]
pub(super) struct ConferenceList {
    conferences: Vec<ConferenceView>,
}

/// The conferences, oldest first.
#[utoipa::path(get, path = "/v1/conferences", operation_id = "list_conferences", params(Part),
    responses((status = 200, description = "The conferences", body = ConferenceList)))]
pub(super) async fn list(
    State(api): State<Api>,
    Checked(Query(part)): Checked<Query<Part>>,
) -> Result<Json<ConferenceList>, Problem> {
    let (offset, limit) = part.bounds();
    Ok(Json(ConferenceList {
        conferences: api.engine.run(move |engine| Ok(engine.view_conferences(offset, limit))).await?,
    }))
}

/// A conference with its members.
#[utoipa::path(get, path = "/v1/conferences/{id}", operation_id = "show_conference", params(("id" = String, Path)),
    responses((status = 200, description = "The conference", body = ConferenceView)))]
pub(super) async fn show(
    State(api): State<Api>,
    Checked(Path(id)): ConferencePath,
) -> Result<Json<ConferenceView>, Problem> {
    Ok(Json(api.engine.run(move |engine| engine.view_conference(&id)).await?))
}

/// Ends a conference. Legs that came from a call go back to it.
#[utoipa::path(delete, path = "/v1/conferences/{id}", operation_id = "end_conference", params(("id" = String, Path)),
    responses((status = 204, description = "It is over")))]
pub(super) async fn end(State(api): State<Api>, Checked(Path(id)): ConferencePath) -> Result<StatusCode, Problem> {
    api.engine.run(move |engine| engine.end_conference(&id, EndReason::Ended)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Give either `sdp` or `leg`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewMember {
    /// The offer of a new member.
    sdp: Option<String>,
    /// The id of a leg to move here from its call, or from another conference.
    leg: Option<String>,
    /// A new member's name in events and in the recording.
    label: Option<String>,
    /// How it takes part from its first packet on.
    #[serde(default)]
    controls: MemberChange,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Joined {
    id: String,
    /// The answer, if there was an offer.
    sdp: Option<String>,
}

/// Adds a member.
#[utoipa::path(post, path = "/v1/conferences/{id}/members", params(("id" = String, Path)), request_body = NewMember,
    responses((status = 201, description = "The member's id, and the answer to its offer", body = Joined)))]
pub(super) async fn join(
    State(api): State<Api>,
    Checked(Path(id)): ConferencePath,
    Body(new): Body<NewMember>,
) -> Result<impl IntoResponse, Problem> {
    let members = format!("/v1/conferences/{id}/members");
    let joined = api.engine.run(move |engine| match (new.sdp, new.leg) {
        (Some(offer), None) => {
            engine.add_member(&id, &offer, new.label, &new.controls).map(|(id, sdp)| Joined { id, sdp: Some(sdp) })
        }
        (None, Some(leg)) if new.label.is_none() => {
            engine.move_member(&id, &leg, &new.controls).map(|()| Joined { id: leg, sdp: None })
        }
        _ => Err(Refusal::Invalid(
            "give either sdp, with an offer, or leg, with the id of a leg; a leg keeps its label".into(),
        )),
    });
    let joined = joined.await?;
    Ok((StatusCode::CREATED, [(header::LOCATION, format!("{members}/{}", joined.id))], Json(joined)))
}

/// A member.
#[utoipa::path(get, path = "/v1/conferences/{id}/members/{member}", params(("id" = String, Path), ("member" = String, Path)),
    responses((status = 200, description = "The member", body = LegView)))]
pub(super) async fn show_member(
    State(api): State<Api>,
    Checked(Path((id, member))): MemberPath,
) -> Result<Json<LegView>, Problem> {
    Ok(Json(api.engine.run(move |engine| engine.view_member(&id, &member)).await?))
}

/// Changes what a member hears, and who hears it.
#[utoipa::path(patch, path = "/v1/conferences/{id}/members/{member}", params(("id" = String, Path), ("member" = String, Path)),
    request_body = MemberChange, responses((status = 200, description = "The member", body = LegView)))]
pub(super) async fn change_member(
    State(api): State<Api>,
    Checked(Path((id, member))): MemberPath,
    Body(change): Body<MemberChange>,
) -> Result<Json<LegView>, Problem> {
    let changed = api.engine.run(move |engine| {
        engine.change_member(&id, &member, &change)?;
        engine.view_member(&id, &member)
    });
    Ok(Json(changed.await?))
}

/// Removes a member. A leg that came from a call goes back to it.
#[utoipa::path(delete, path = "/v1/conferences/{id}/members/{member}", params(("id" = String, Path), ("member" = String, Path)),
    responses((status = 204, description = "It has left")))]
pub(super) async fn remove_member(
    State(api): State<Api>,
    Checked(Path((id, member))): MemberPath,
) -> Result<StatusCode, Problem> {
    api.engine.run(move |engine| engine.remove_member(&id, &member)).await?;
    Ok(StatusCode::NO_CONTENT)
}

//! Every route that the server names, as every role.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use tocsin_testkit::browser::{Staged, Visitor};
use tocsin_testkit::{Http, PATIENCE, Server};

use super::{call, token, user};
use crate::server;

/// Each has a user and a token of its name.
const ROLES: &[(&str, &str)] = &[
    ("agent", "--role agent --agent desk-1"),
    ("exporter", "--role agent --agent desk-1 --export"),
    ("supervisor", "--role supervisor"),
    ("regional", "--role supervisor --region north"),
    ("archivist", "--role archivist"),
    ("auditor", "--role auditor"),
    ("controller", "--role controller"),
    ("alerter", "--role alert-user --tenant north"),
    ("node", "--role node"),
    ("admin", "--role admin"),
];
const OPEN: &[&str] = &[
    "GET /healthz",
    "GET /metrics",
    "GET /assets/{name}",
    "GET /sign-in",
    "POST /sign-in",
    "POST /welcome",
    "GET /webin.php",
    "GET /in_remote_feedback.php",
    "POST /sms-in",
];

/// Who besides the admin may use a route; `*` is anybody who has signed in. One that is not named here must be for nobody else.
fn allowed(route: &str) -> &'static str {
    let starts = |starts: &[&str]| starts.iter().any(|start| route.starts_with(start));
    match route {
        "GET /" | "GET /account" | "POST /account" | "POST /sign-out" | "GET /v1/me" => "*",
        "GET /v1/recordings/{id}/audio" | "POST /v1/exports" | "POST /export" => "exporter archivist",
        "GET /recordings" | "GET /recordings/{id}" | "GET /v1/recordings" | "GET /v1/recordings/{id}" => {
            "agent exporter supervisor regional archivist"
        }
        "GET /v1/recordings/{id}/stream" | "GET /v1/recordings/{id}/waveform" | "GET /v1/recordings/{id}/tags" => {
            "agent exporter supervisor regional archivist"
        }
        "POST /tag" | "PUT /v1/recordings/{id}/tags" => "supervisor regional archivist",
        "POST /recordings/{id}/hold" | "POST /recordings/{id}/restore" => "archivist",
        "GET /live" | "GET /v1/calls" | "GET /v1/alarms" => "supervisor regional archivist controller",
        "GET /v1/trunks" | "GET /v1/phones" | "GET /v1/e1" => "supervisor archivist controller",
        "POST /v1/calls" | "DELETE /v1/calls/{call_id}" => "controller",
        _ if starts(&["GET /v1/events", "GET /v1/legs", "GET /v1/conferences"]) => "supervisor archivist controller",
        _ if route.contains(" /v1/legs") || route.contains(" /v1/conferences") => "controller",
        "GET /agent/recent" => "agent exporter supervisor regional archivist",
        "GET /queues" | "GET /v1/agents" | "GET /v1/routing" => "supervisor regional archivist controller",
        "POST /queues/surge" | "PUT /v1/routing/surge" => "supervisor controller",
        "POST /queues/agent" | "POST /v1/agents/{name}/monitor" => "supervisor regional controller",
        "GET /v1/routing/peer" => "node",
        _ if route.contains(" /agent") || route.contains(" /v1/agents") => {
            "agent exporter supervisor regional controller"
        }
        _ if route.contains("/radio") => "controller",
        _ if route.contains(" /alerts") || route.contains(" /v1/alert") => "alerter",
        _ if route.contains(" /lists") || route.contains(" /v1/lists") => "supervisor regional",
        _ if route.contains("/reports") || route == "GET /planner" => "supervisor regional",
        _ if starts(&["GET /audit", "GET /v1/audit"]) => "auditor",
        _ if route.contains(" /v1/archive/copies") => "node",
        _ => "",
    }
}

/// As `METHOD /path`, with signing out last.
fn routes(server: &Server) -> Vec<String> {
    let document = server.http.get("/openapi.json").expect(200);
    let of_api = document["paths"].as_object().unwrap().iter().flat_map(|(path, methods)| {
        methods.as_object().unwrap().keys().map(move |method| format!("{} {path}", method.to_uppercase()))
    });
    let pages = document["x-pages"].as_array().unwrap().iter();
    let pages = pages.map(|page| format!("{} {}", page["method"].as_str().unwrap(), page["path"].as_str().unwrap()));
    let mut routes: Vec<String> = of_api.chain(pages).collect();
    routes.sort_by_key(|route| route == "POST /sign-out");
    routes
}

/// Whether the door lets `client` through. What the handler then makes of an empty request does not matter.
fn gets_in(client: &Http, route: &str, id: &str, form: &str) -> bool {
    let (method, path) = route.split_once(' ').unwrap();
    let path = path.replace("recordings/{id}", &format!("recordings/{id}")).replace(['{', '}'], "");
    // The stream has no end, unless it is refused for a bad start.
    let path = if path == "/v1/events" { path + "?after=never" } else { path };
    let reply = client.send(method, &path, (method != "GET" && method != "DELETE").then_some(form.as_bytes()));
    assert!(reply.status < 500 || reply.status == 503, "{route}: {}", reply.text());
    assert!(reply.header("content-security-policy").starts_with("default-src 'none'"), "{route}");
    !matches!(reply.status, 401 | 403)
        && (route == "POST /sign-out" || !reply.header("location").starts_with("/sign-in"))
}

#[test]
fn every_route_opens_to_the_roles_that_it_is_for_and_to_no_other() {
    let server = server();
    let id = Staged::seal(&server.launcher, &[call(60, "4711").taken("desk-1", ["112", "fire", "north"])]).remove(0);
    let routes = routes(&server);
    assert!(routes.len() >= 55 && OPEN.iter().all(|open| routes.iter().any(|route| route == open)));
    let guarded = || routes.iter().filter(|route| !OPEN.contains(&route.as_str()));

    let mut stranger = Visitor::new(&server.http);
    let form = format!("csrf={}", stranger.csrf());
    for route in guarded().filter(|route| *route != "POST /sign-out") {
        assert!(!gets_in(&stranger.client(), route, &id, &form), "{route} as a stranger");
        assert!(!gets_in(&server.http.with_token("tocsin_wrong"), route, &id, ""), "{route} with a wrong token");
    }
    let walk = |role: &str, options: &str| {
        let (bearer, mut visitor) =
            (token(&server, &format!("{role}-api {options}")), user(&server, &format!("{role} {options}")));
        let (form, browser) = (format!("csrf={}", visitor.csrf()), visitor.client());
        for route in guarded() {
            let is_allowed =
                role == "admin" || allowed(route).split(' ').any(|allowed| allowed == role || allowed == "*");
            let (reads, is_api) = (route.starts_with("GET"), route.contains(" /v1"));
            assert_eq!(gets_in(&bearer, route, &id, ""), is_allowed, "{route} with the token of {role}");
            if !reads && role == "admin" {
                assert!(!gets_in(&browser, route, &id, "csrf=forged"), "{route} with a forged form");
                assert!(
                    !gets_in(&browser.with_header("Sec-Fetch-Site", "same-site"), route, &id, &form),
                    "{route} from elsewhere"
                );
            }
            assert_eq!(
                gets_in(&browser, route, &id, &form),
                is_allowed && (reads || !is_api),
                "{route} signed in as {role}"
            );
        }
    };
    // Side by side, their entries in the audit log share commits.
    std::thread::scope(|scope| {
        for (role, options) in ROLES {
            scope.spawn(|| walk(role, options));
        }
    });
}

#[test]
fn a_refused_request_leaves_its_connection_fit_for_the_next() {
    let server = server();
    let mut stream = BufReader::new(TcpStream::connect(server.http.address).unwrap());
    stream.get_ref().set_read_timeout(Some(PATIENCE)).unwrap();
    let mut ask = |request: &str, body: &[u8]| {
        write!(stream.get_mut(), "{request}\r\nHost: tocsin\r\nContent-Length: {}\r\n\r\n", body.len()).unwrap();
        stream.get_mut().write_all(body).unwrap();
        let head: Vec<String> =
            stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        let len = head.iter().find_map(|line| line.strip_prefix("content-length: ")).unwrap().parse().unwrap();
        stream.read_exact(&mut vec![0; len]).unwrap();
        head.join("\n")
    };
    for (request, status) in [("POST /v1/conferences HTTP/1.1", "401"), ("POST /nothing HTTP/1.1", "404")] {
        let head = ask(request, &[b' '; 300_000]);
        assert!(head.contains(status) && !head.contains("close"), "{head}");
    }
    assert!(ask("GET /healthz HTTP/1.1", b"").contains("200"));
    let held_back = ask("POST /v1/conferences HTTP/1.1\r\nExpect: 100-continue", b"");
    assert!(held_back.contains("401") && held_back.contains("connection: close"), "{held_back}");
}

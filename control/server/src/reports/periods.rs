//! A report's range of time and its periods, by the clocks of one zone. A day may have 23 or 25 hours.

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{RoundMode, SignedDuration, Span, Timestamp, TimestampRound, Unit};

use super::{Ask, invalid};
use crate::http::Problem;

const MAX_PERIODS: usize = 10_000;
/// In seconds.
const QUARTER_HOUR: i64 = crate::history::QUARTER_HOUR / 1000;

/// The least range of whole quarter hours that holds this one.
pub(super) fn in_quarter_hours((since, until): (Timestamp, Timestamp)) -> (Timestamp, Timestamp) {
    let round = |time: Timestamp, mode| {
        time.round(TimestampRound::new().smallest(Unit::Second).increment(QUARTER_HOUR).mode(mode)).unwrap_or(time)
    };
    (round(since, RoundMode::Floor), round(until, RoundMode::Ceil))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Every {
    HalfHour,
    Hour,
    Day,
    /// From Monday.
    Week,
    Month,
}

impl Every {
    pub(super) fn named(name: &str) -> Result<Self, Problem> {
        match name {
            "half-hour" | "half_hour" => Ok(Self::HalfHour),
            "hour" => Ok(Self::Hour),
            "day" => Ok(Self::Day),
            "week" => Ok(Self::Week),
            "month" => Ok(Self::Month),
            _ => Err(invalid(format!("there is no period {name:?}; choose half-hour, hour, day, week or month"))),
        }
    }

    pub(super) fn title(self) -> &'static str {
        ["Half hour", "Hour", "Day", "Week", "Month"][self as usize]
    }
}

pub(super) struct Calendar {
    zone: TimeZone,
    pub(super) now: Timestamp,
}

impl Calendar {
    pub(super) fn new(zone: Option<&str>, now: Timestamp) -> Result<Self, Problem> {
        let unknown = |name| invalid(format!("there is no time zone {name:?} here; give one such as Europe/Prague"));
        let zone =
            zone.map_or_else(|| Ok(TimeZone::system()), |name| TimeZone::get(name).map_err(|_| unknown(name)))?;
        Ok(Self { zone, now })
    }

    pub(super) fn zone(&self) -> &str {
        self.zone.iana_name().unwrap_or("the machine's time zone")
    }

    fn midnight(&self, date: Date) -> Option<Timestamp> {
        self.zone.to_ambiguous_timestamp(date.into()).compatible().ok()
    }

    /// The start of the period that lies `ahead` periods after the one that holds `time`.
    fn start(&self, every: Every, time: Timestamp, ahead: i64) -> Option<Timestamp> {
        let (date, span) = (self.zone.to_datetime(time).date(), Span::new());
        let minutes = match every {
            Every::HalfHour => 30,
            Every::Hour => 60,
            Every::Day => return self.midnight(date.checked_add(span.try_days(ahead).ok()?).ok()?),
            Every::Week => {
                let days = 7 * ahead - i64::from(date.weekday().to_monday_zero_offset());
                return self.midnight(date.checked_add(span.try_days(days).ok()?).ok()?);
            }
            Every::Month => {
                return self.midnight(date.first_of_month().checked_add(span.try_months(ahead).ok()?).ok()?);
            }
        };
        // Going by quarter hours of real time finds a repeated hour twice, and a skipped one not at all.
        let quarter = time.as_second().div_euclid(QUARTER_HOUR);
        let at = |quarter: i64| Timestamp::from_second(quarter * QUARTER_HOUR).ok();
        let begins = |time: &Timestamp| self.zone.to_datetime(*time).minute() % minutes < 15;
        match ahead {
            1.. => (quarter + 1..).map_while(at).filter(begins).nth(ahead as usize - 1),
            _ => (0..=quarter).rev().map_while(at).filter(begins).nth(-ahead as usize),
        }
    }

    /// A time that the clocks repeat is the earlier one, so that a range ends where the next begins.
    fn read(&self, typed: &str) -> Result<Timestamp, Problem> {
        let local = || self.zone.to_ambiguous_timestamp(typed.parse::<DateTime>()?).compatible();
        let time = typed.parse::<Timestamp>().or_else(|_| local());
        let unread = |_| invalid(format!("{typed:?} is not a time; write it as 2026-01-31 or 2026-01-31T14:00"));
        time.map(|time| time.max(Timestamp::UNIX_EPOCH)).map_err(unread)
    }

    fn named_range(&self, name: &str) -> Option<(Timestamp, Timestamp)> {
        let (every, first, last) = match name {
            "today" => (Every::Day, 0, 0),
            "yesterday" => (Every::Day, -1, -1),
            "this-week" => (Every::Week, 0, 0),
            "last-week" => (Every::Week, -1, -1),
            "this-month" => (Every::Month, 0, 0),
            "last-month" => (Every::Month, -1, -1),
            _ => {
                let units = [('h', Every::Hour), ('d', Every::Day), ('w', Every::Week), ('m', Every::Month)];
                let (count, every) =
                    units.into_iter().find_map(|(sign, every)| Some((name.strip_suffix(sign)?, every)))?;
                (every, 1 - i64::from(count.parse::<std::num::NonZeroU16>().ok()?.get()), 0)
            }
        };
        Some((self.start(every, self.now, first)?.max(Timestamp::UNIX_EPOCH), self.start(every, self.now, last + 1)?))
    }

    /// From when, and before when.
    pub(super) fn range(&self, ask: &Ask) -> Result<(Timestamp, Timestamp), Problem> {
        let soon = self.now.checked_add(SignedDuration::from_secs(1)).unwrap_or(self.now);
        let (since, until) = match (ask.range.as_deref(), ask.since.as_deref(), ask.until.as_deref()) {
            (None, None, None) if ask.id.is_some() => (Timestamp::UNIX_EPOCH, soon),
            (name, None, None) => self.named_range(name.unwrap_or("today")).ok_or_else(|| {
                let names =
                    "today, yesterday, this-week, last-week, this-month, last-month, or such as 24h, 31d, 8w, 3m";
                invalid(format!("there is no range {:?}; choose {names}", name.unwrap_or_default()))
            })?,
            (None, Some(since), until) => (self.read(since)?, until.map_or(Ok(soon), |until| self.read(until))?),
            (None, None, Some(_)) => return Err(invalid("a range with an end needs a start too; give since")),
            (Some(_), ..) => return Err(invalid("give either a range, or since and until")),
        };
        if since < until { Ok((since, until)) } else { Err(invalid("the range ends before it begins")) }
    }

    /// The start of each period that has begun, and the end of the last. The range cuts the first and the last short.
    pub(super) fn bounds(
        &self,
        (since, until): (Timestamp, Timestamp),
        every: Option<Every>,
    ) -> Result<Vec<Timestamp>, Problem> {
        let mut bounds = vec![since];
        loop {
            let last = bounds[bounds.len() - 1];
            let next = every.and_then(|every| self.start(every, last, 1)).filter(|next| *next > last);
            let next = next.unwrap_or(until).min(until);
            bounds.push(next);
            if next == until || next > self.now {
                return Ok(bounds);
            } else if bounds.len() > MAX_PERIODS {
                return Err(invalid(format!(
                    "that is more than {MAX_PERIODS} periods; take longer ones, or a shorter range"
                )));
            }
        }
    }

    /// In RFC 3339, with the zone's offset.
    pub(super) fn exact(&self, time: Timestamp) -> String {
        format!("{:.0}", time.display_with_offset(self.zone.to_offset(time)))
    }

    /// As the clocks show it, and with the offset if they show it twice.
    pub(super) fn shown(&self, time: Timestamp, format: &str) -> String {
        let local = self.zone.to_datetime(time);
        let offset =
            self.zone.to_ambiguous_timestamp(local).is_ambiguous().then(|| format!(" {}", self.zone.to_offset(time)));
        format!("{}{}", local.strftime(format), offset.unwrap_or_default())
    }

    pub(super) fn label(&self, every: Every, start: Timestamp) -> String {
        let date = self.zone.to_datetime(start).date();
        match every {
            Every::HalfHour | Every::Hour => self.shown(start, "%Y-%m-%d %H:%M"),
            Every::Day => date.to_string(),
            Every::Week => date.strftime("%G-W%V").to_string(),
            Every::Month => date.strftime("%Y-%m").to_string(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PRAGUE: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

    /// The label and the hours of each period.
    fn periods(zone: &str, query: &str, every: Every) -> Vec<(String, f64)> {
        let calendar = Calendar { zone: TimeZone::posix(zone).unwrap(), now: "2027-01-13T09:10:00Z".parse().unwrap() };
        let range = calendar.range(&Ask::of(&crate::reports::parameters(query)).unwrap()).unwrap();
        let period = |ends: &[Timestamp]| {
            (calendar.label(every, ends[0]), ends[1].duration_since(ends[0]).as_secs_f64() / 3600.0)
        };
        calendar.bounds(range, Some(every)).unwrap().windows(2).map(period).collect()
    }

    #[test]
    fn the_day_that_the_clocks_change_has_46_or_50_half_hours() {
        assert_eq!(periods(PRAGUE, "since=2026-03-29&until=2026-03-30", Every::HalfHour).len(), 46);
        let autumn = periods(PRAGUE, "since=2026-10-25&until=2026-10-26", Every::HalfHour);
        assert!(autumn.len() == 50 && autumn.iter().all(|(_, hours)| *hours == 0.5));
        assert_eq!(
            [&autumn[4].0, &autumn[6].0, &autumn[8].0],
            ["2026-10-25 02:00 +02", "2026-10-25 02:00 +01", "2026-10-25 03:00"]
        );
        assert_eq!(periods(PRAGUE, "since=2026-10-19&until=2026-10-26", Every::Week), [("2026-W43".into(), 169.0)]);
        assert_eq!(periods(PRAGUE, "since=2026-03-01&until=2026-04-01", Every::Month), [("2026-03".into(), 743.0)]);
    }

    #[test]
    fn ranges_that_meet_in_a_repeated_hour_do_not_overlap() {
        let hours = |query| periods(PRAGUE, query, Every::Day)[0].1;
        assert_eq!(hours("since=2026-10-25&until=2026-10-25T02:00"), 2.0);
        assert_eq!(hours("since=2026-10-25T02:00&until=2026-10-26"), 23.0);
        let azores = periods("<-01>1<+00>,M3.5.0/0,M10.5.0/1", "since=2026-10-24&until=2026-10-25", Every::Day);
        assert_eq!(azores, [("2026-10-24".into(), 24.0)]);
    }

    #[test]
    fn odd_zones_keep_their_own_hours() {
        let nepal = periods("<+0545>-5:45", "range=2h", Every::Hour);
        assert_eq!(nepal, [("2027-01-13 13:00".into(), 1.0), ("2027-01-13 14:00".into(), 1.0)]);
        // Lord Howe Island's clocks change by half an hour, and Cuba's skip midnight.
        let island =
            periods("<+1030>-10:30<+11>-11,M10.1.0,M4.1.0", "since=2026-10-04&until=2026-10-04T04:00", Every::Hour);
        assert_eq!(island.iter().map(|(_, hours)| *hours).collect::<Vec<_>>(), [1.0, 1.5, 1.0]);
        let cuba = periods("CST5CDT,M3.2.0/0,M11.1.0/1", "since=2026-03-07&until=2026-03-09", Every::Day);
        assert_eq!(cuba, [("2026-03-07".into(), 24.0), ("2026-03-08".into(), 23.0)]);
    }

    #[test]
    fn a_named_range_has_whole_periods_and_none_that_is_still_to_come() {
        assert_eq!(periods(PRAGUE, "range=last-week", Every::Week), [("2027-W01".into(), 168.0)]);
        assert_eq!(periods(PRAGUE, "range=3m", Every::Month)[0].0, "2026-11");
        assert_eq!(periods(PRAGUE, "", Every::Hour).last().unwrap().0, "2027-01-13 10:00");
    }
}

//! The fields that the form of each kind of record has.

use tocsin_alerting::Kind;

use self::Input::*;

/// What is offered while a field is typed in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Offer {
    Subscribers,
    Groups,
    /// Subscribers and groups.
    People,
    PhoneOrders,
    Sounds,
    Zones,
}

#[derive(Clone, Copy)]
pub(super) enum Input {
    Text,
    /// Text, with what is offered for it.
    Typed(Offer),
    Wide,
    Password,
    Number,
    Tick,
    Day,
    Moment,
    /// Between commas, with quotes around an item that has one; and the same, where an empty item keeps its place.
    List,
    Slots,
    /// A list, with a box for each item.
    Several(Offer),
    /// One of these words, or none.
    Pick(&'static str),
    /// The name of a record of this kind.
    Named(Kind),
    /// A scheme, a scenario or a conference. It also sets the record's `kind`.
    Alert,
    Group,
    PhoneType,
    /// A table: its columns, and the fields that a row shows when it is asked for more.
    Rows(&'static [Field], &'static [Field]),
    Parameters,
}

/// Its key in the record, its label, what it takes, and a hint.
pub(super) type Field = (&'static str, &'static str, Input, &'static str);

const LANGUAGE: Field = ("language", "Language", Pick("en de fr it ru cs"), "");
const CODE: Field = ("code", "Trigger code", Text, "Digits");
const MAY_START: Field = ("may_start", "May start and stop it", Several(Offer::People), "A subscriber or a group");
const MAY_WATCH: Field = ("may_watch", "May watch it", Several(Offer::People), "A subscriber or a group");
const START: Field = ("start", "Starts", Alert, "");
const UNITS: &str = "ruble kopeck dollar euro cent percent degree metre kilometre second minute hour day year";
const PART: &[Field] = &[
    ("kind", "Say as", Pick("text file spell cardinal ordinal date"), ""),
    ("value", "Text, file or value", Wide, ""),
    LANGUAGE,
    ("case", "Case", Pick("nominative genitive dative accusative instrumental prepositional"), ""),
    ("unit", "Unit", Pick(UNITS), ""),
    ("mask", "Date mask", Text, "wdMyhms"),
];
const MORE_OF_PART: &[Field] = &[
    ("gender", "Gender, without a unit", Pick("masculine feminine neuter"), ""),
    ("article", "Article before a German ordinal", Pick("definite indefinite none"), ""),
];
const RECIPIENT: &[Field] = &[
    ("group", "Group", Group, ""),
    ("subscriber", "or subscriber", Typed(Offer::Subscribers), ""),
    ("name", "or name", Text, ""),
    ("phones", "with phones", List, ""),
    ("disabled", "Off", Tick, ""),
];
const MORE_OF_RECIPIENT: &[Field] = &[
    ("email", "E-mail", Text, "With a name"),
    ("pager", "Pager", Text, "With a name"),
    LANGUAGE,
    ("phone_order", "Phone order", List, "work, mobile:first"),
    ("values", "Values for the message's parts", Slots, "Between commas, as in ,33"),
    ("parameters", "", Parameters, ""),
];
const SCHEME: &[Field] = &[
    CODE,
    ("phone_order", "Phone types, in the order tried", Several(Offer::PhoneOrders), "All, unless given"),
    MAY_START,
    MAY_WATCH,
    (
        "message",
        "Message",
        Rows(PART, MORE_OF_PART),
        "Its parts are said in order. Text without a language is in the tenant's.",
    ),
    ("recipients", "Recipients", Rows(RECIPIENT, MORE_OF_RECIPIENT), "They are rung in this order."),
    (
        "texts",
        "Other texts",
        Rows(&[("code", "Code", Number, ""), LANGUAGE, ("text", "Text", Wide, "")], &[]),
        "A trigger may choose one by its code.",
    ),
    ("parameters", "Parameters", Parameters, "One that is left empty has the value shown."),
];

pub(super) fn fields_of(kind: Kind) -> &'static [Field] {
    match kind {
        Kind::Schemes | Kind::Conferences => SCHEME,
        Kind::Scenarios => &[
            CODE,
            ("success_percent", "End when confirmed by, %", Number, "100"),
            ("duration_min", "End after, minutes", Number, "Never"),
            MAY_START,
            MAY_WATCH,
            (
                "steps",
                "Timeline",
                Rows(
                    &[
                        ("scheme", "Scheme", Named(Kind::Schemes), ""),
                        ("after_s", "Seconds from the start", Number, "0"),
                    ],
                    &[],
                ),
                "Each step begins at its time, unless enough have confirmed.",
            ),
        ],
        Kind::Subscribers => &[
            ("groups", "Groups", Several(Offer::Groups), "A group, old or new"),
            ("pin", "PIN", Text, "4 to 12 digits"),
            ("email", "E-mail", Text, ""),
            ("pager", "Pager", Text, "Five-tone address"),
            LANGUAGE,
            ("user", "Signs in as", Text, "A user's name"),
            ("absent_until", "Absent until", Moment, ""),
            ("absent", "Absent", Tick, ""),
            ("disabled", "Disabled", Tick, ""),
            ("admin", "Admin of the tenant", Tick, ""),
            ("phones", "Phones", Rows(&[("type", "Type", PhoneType, ""), ("number", "Number", Text, "")], &[]), ""),
        ],
        Kind::Schedules => &[
            START,
            ("at", "First time", Moment, ""),
            ("time_zone", "Time zone", Typed(Offer::Zones), "The tenant's"),
            ("repeat", "Repeat", Pick("once daily workdays weekly monthly"), ""),
            ("until", "Last day", Day, ""),
            ("disabled", "Disabled", Tick, ""),
        ],
        Kind::Triggers => &[
            START,
            ("from", "Caller, or the radio's leg", Text, ""),
            ("called", "Number called", Text, ""),
            ("five_tone", "or five-tone address", Text, ""),
        ],
        Kind::Weblinks => &[
            ("password", "Password", Password, "Unchanged"),
            ("epass", "or its log_epass", Password, "Unchanged"),
            ("ping_s", "Pings every, seconds", Number, "Not watched"),
        ],
        Kind::Remote => &[
            ("pin", "PIN for SMS and the keypad menu", Text, "4 digits"),
            ("from_any_phone", "Any phone may use it, with the tenant's code", Tick, ""),
            ("suppress_sms_reply", "Do not answer SMS", Tick, ""),
            (
                "numbers",
                "Trusted numbers",
                Rows(&[("number", "Number", Text, ""), ("name", "Whose", Text, "")], &[]),
                "",
            ),
        ],
        Kind::Tenants => &[
            ("code", "Code", Text, "6 digits"),
            ("template", "Template", Named(Kind::Templates), ""),
            LANGUAGE,
            ("time_zone", "Time zone", Typed(Offer::Zones), "Europe/Prague"),
            ("planning_days", "May plan ahead, days", Number, ""),
            ("max_runs", "Runs at once", Number, ""),
            ("max_members", "Members of a conference", Number, "Any number"),
            (
                "phone_types",
                "Phone types",
                Rows(
                    &[
                        ("name", "Name", Text, ""),
                        ("unique", "A number is unique in", Pick("none tenant system"), ""),
                        ("many", "Several", Tick, ""),
                        ("sms", "Takes SMS", Tick, ""),
                    ],
                    &[],
                ),
                "",
            ),
        ],
        Kind::Templates => {
            &[("parameters", "Parameters", Parameters, "A tenant sees what is locked, and not what is hidden.")]
        }
        _ => &[],
    }
}

//! `tocsin plan`.

use std::process::{Command, Output};

use serde_json::{Value, json};

const NETWORK: &str = "--agents 30 --helpers 4 --own-load 18 --surge-load 45 --reserve 2";

fn try_plan(words: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_tocsin")).arg("plan").args(words.split_whitespace()).output().unwrap()
}

#[track_caller]
fn plan(words: &str) -> String {
    let output = try_plan(words);
    assert!(output.status.success(), "{words}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn rows(words: &str) -> Vec<Value> {
    plan(&format!("{words} --json")).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn each_question_gives_its_reference_value() {
    let chain = "unequal --agents 30 --surge-load 70 --staff 24,30,36,40 --own-load 10";
    let (network, resilient) = (format!("loss {NETWORK}"), "--own-load 10 --target 1% --model poisson");
    for (words, key, expected, within) in [
        (network.clone(), "overflow_loss", 0.090367, 1e-6),
        (network.clone(), "own_loss", 0.014849, 1e-6),
        (network.clone(), "poisson_overflow_loss", 0.077448, 1e-6),
        (format!("{network} --model poisson"), "overflow_loss", 0.077448, 1e-6),
        (format!("resilience --agents 30 --helpers 4 {resilient}"), "h", 7.06, 0.01),
        (format!("resilience --agents 30 --helpers 3 --reserve 4 {resilient}"), "max_surge_load", 47.2, 0.1),
        (format!("agents --helpers 4 --h 7.06 {resilient}"), "agents", 30.0, 0.0),
        ("agents --helpers 4 --h 7.06 --own-load 10 --target 0.01".into(), "agents", 31.0, 0.0),
        (format!("helpers --agents 30 --h 7.06 {resilient}"), "helpers", 4.0, 0.0),
        (format!("reserve --agents 30 --helpers 3 --surge-load 47.1 {resilient}"), "reserve", 4.0, 0.0),
        ("helper --agents 20 --own-load 10 --overflow 5 --reserve 3".into(), "overflow_loss", 0.202827, 1e-6),
        (chain.into(), "poisson_overflow_loss", 0.000257, 1e-6),
        (format!("{chain} --chain once"), "overflow_loss", 0.000260, 1e-6),
        ("shared --agents 12 --load 8,8,8,16 --target 0.001".into(), "shared_agents", 21.0, 0.0),
        ("shared --agents 12 --load 8,8,8,16 --shared-agents 21".into(), "overflow_loss", 0.001, 1e-4),
        (format!("{chain} --chain"), "overflow_loss", 0.000260, 1e-6),
        // The Poisson model alone would say 500, which the exact one has shown to be too few.
        ("agents --helpers 4 --own-load 400 --surge-load 785 --target 1%".into(), "agents", 501.0, 0.0),
        ("cell --slots 96 --load 24 --shares 0.2,0.6,0.2".into(), "loss:8", 0.0823, 1e-4),
        ("cell --slots 32 --load 20 --shares 0.8,0.2 --model kaufman-roberts".into(), "loss:2", 0.059176, 1e-6),
        ("cell --load 20 --shares 0.8,0.2 --target 0.056".into(), "slots", 32.0, 0.0),
        ("erlang --agents 30 --target 0.01".into(), "max_load", 20.337, 1e-3),
        ("queue --load 1 --call-s 60 --agents 2".into(), "queued", 1.0 / 3.0, 1e-9),
    ] {
        let row = rows(&words).pop().unwrap();
        assert!(row[key].as_f64().is_some_and(|found| (found - expected).abs() <= within), "{words}: {key} in {row}");
    }
}

#[test]
fn ranges_give_a_row_each_as_text_csv_and_a_chart() {
    let (folder, sweep) = (
        tempfile::tempdir().unwrap(),
        "loss --agents 30 --helpers 4 --own-load 18 --surge-load 30..60:15 --reserve 0,2",
    );
    let text = plan(&format!("{sweep} --svg {}", folder.path().join("loss.svg").display()));
    assert!(text.contains("agents 30, helpers 4, own load 18, model exact") && text.contains("0.090367"), "{text}");
    let svg = std::fs::read_to_string(folder.path().join("loss.svg")).unwrap();
    let chart = roxmltree::Document::parse(&svg).unwrap();
    assert_eq!(
        chart.descendants().filter(|node| node.has_tag_name("polyline")).count(),
        4,
        "two reserves in two models"
    );
    let csv = plan(&format!("{sweep} --csv"));
    assert!(
        csv.starts_with("\u{feff}agents,helpers,own_load,reserve,surge_load,model,") && csv.lines().count() == 7,
        "{csv}"
    );

    let reached = rows("resilience --agents 12,30 --helpers 4 --own-load 10 --target 0.01");
    assert_eq!([&reached[0]["h"], &reached[1]["model"]], [&Value::Null, &json!("exact")]);
    assert_eq!(rows("loss --agents 10000 --helpers 4 --own-load 9000 --surge-load 14000")[0]["model"], "poisson");
}

#[test]
fn the_real_routing_agrees_with_the_exact_model_and_a_chain_loses_less() {
    let simulate = |more: &str| rows(&format!("simulate {NETWORK} --series 8 --confidence 0.99 {more}")).remove(0);
    let found = simulate("--calls 25000");
    for (key, exact) in [("overflow_loss", 0.090367), ("own_loss", 0.014849)] {
        let [mean, margin] = [key.to_owned(), format!("{key}_margin")].map(|key| found[key].as_f64().unwrap());
        assert!((mean - exact).abs() <= margin && margin < exact / 5.0, "{found}");
    }
    assert_eq!([&found["agrees"], &found["calls"]], [&json!(true), &json!(200_000)]);
    let chain =
        |seed: u8| simulate(&format!("--calls 2000 --spread chain --seed {seed}"))["overflow_loss"].as_f64().unwrap();
    assert!(chain(1) == chain(1) && chain(1) != chain(2) && chain(1) < 0.06);
}

#[test]
fn a_shared_centre_loses_what_a_single_helper_does_and_a_loss_too_rare_to_see_gets_a_bound() {
    let simulate = |words: &str| {
        rows(&format!("simulate --agents 30 --series 8 --calls 5000 --confidence 0.999 {words}")).remove(0)
    };
    let number = |row: &Value, key: &str| row[key].as_f64().unwrap();
    let load = "--own-load 18 --surge-load 45 --reserve 2";
    let exact = number(&rows(&format!("loss --agents 30 --helpers 1 {load}"))[0], "overflow_loss");
    let shared = format!("--staff 30,60 --spread shared {load}");
    let [drawn, fixed] = [simulate(&shared), simulate(&format!("{shared} --lengths fixed"))];
    assert!(
        (number(&drawn, "overflow_loss") - exact).abs() < number(&drawn, "overflow_loss_margin").min(0.05),
        "{drawn}"
    );
    assert!(fixed["overflow_loss"] != drawn["overflow_loss"] && number(&fixed, "overflow_loss") > 0.3, "{fixed}");

    let rare = simulate("--helpers 4 --own-load 5 --surge-load 35");
    assert!(rare["overflow_loss"] == 0.0 && number(&rare, "overflow_loss_margin") < 0.01, "{rare}");
    assert_eq!(rare["agrees"], true);
}

#[test]
fn nonsense_is_refused_by_name() {
    let loss = |change: &str| {
        let option = change.split(' ').next().unwrap().trim_start_matches('-');
        let others: Vec<_> = NETWORK.split("--").filter(|word| !word.is_empty() && !word.starts_with(option)).collect();
        format!("loss --{} {change}", others.join("--"))
    };
    for (words, code, why) in [
        (loss("--reserve 31"), 1, "the reserve of 31 is above the staff"),
        (loss("--surge-load -5"), 1, "the surge load is -5, but a load cannot be negative"),
        (loss("--agents -3"), 2, "a count cannot be negative"),
        (loss("--agents 2.5"), 2, "not a whole number"),
        (loss("--own-load NaN"), 2, "is not a number"),
        (loss("--helpers 0"), 1, "helpers, not 0"),
        (loss("--agents 501 --model exact"), 1, "use the Poisson model"),
        (loss("--svg chart.png"), 2, "ends in .svg"),
        ("resilience --agents 30 --helpers 4 --own-load 10 --target 5".into(), 1, "such as 0.01 for 1%"),
        ("resilience --agents 30 --helpers 4 --own-load 29 --target 0.01".into(), 1, "give them more agents"),
        ("cell --slots 32 --shares 1".into(), 1, "give two of"),
        ("queue --load 3 --call-s -1 --agents 4".into(), 1, "a call longer than 0"),
        (format!("simulate {NETWORK} --series 1"), 1, "at least 2 series"),
    ] {
        let output = try_plan(&words);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(code) && said.contains(why) && output.stdout.is_empty(),
            "{words}: {said}"
        );
    }
}

//! The console in Chromium, with a tone for a microphone. `TOCSIN_SCREENSHOTS=DIR` keeps pictures of it.

use tocsin_testkit::audio::write_wav;
use tocsin_testkit::browser::Chromium;

use super::*;
use crate::pages::{PASSWORD, users};

/// Notes the pitch of each signal, and how often each piece of audio that is played crosses zero in a second.
const EAVESDROP: &str = "(() => {
    [window.signals, window.played] = [[], []];
    const note = (kind, take) => {
        const start = kind.prototype.start;
        kind.prototype.start = function (...when) { take(this); start.apply(this, when); };
    };
    note(OscillatorNode, (it) => signals.push(it.frequency.value));
    note(AudioBufferSourceNode, ({ buffer }) => played.push(
        buffer.getChannelData(0).filter((sample, at, all) => sample > 0 && all[at - 1] <= 0).length / buffer.duration));
})()";

#[test]
fn a_dispatcher_works_the_console_by_its_keys_and_is_heard() {
    let stations = [(); 4].map(|()| Station::default());
    let names = ["North", "Quarry", "Depot", "Ridge"];
    let channels: String = stations.iter().zip(names).map(|(station, name)| station.config(name)).collect();
    let rest = "[[radio.plan]]\nname = 'Night'\nchannels = 'Depot'\nsubscribers = [{ number = 1, name = '<b>Guard</b>' }]\n\
                [[radio.console]]\nname = 'Dispatch-1'\n[[radio.console]]\nname = 'Dispatch-2'";
    let (mut server, folder) = (start("", &channels, "name = 'Day'", rest), tempfile::tempdir().unwrap());
    let ([north, quarry, _, ridge], microphone) = (&stations, folder.path().join("microphone.wav"));
    ridge.impair(100, Default::default());
    write_wav(&microphone, 8000, &decode(&tone(700.0, 2000)));
    users(&server.launcher, "add eva --role controller --password-stdin");
    let browser = Chromium::with_microphone(folder.path(), "Europe/Prague", &microphone);
    browser.open(&server.http.url("/radio"));
    browser.click("[name=name]");
    browser.press(&format!("eva\t{PASSWORD}\n"));
    browser.wait_until("$('.choices a')");
    browser.screenshot("radio-choice");
    browser.click(".choices a");
    browser.wait_for_text("Snow plough");
    browser.value(EAVESDROP);
    browser.click("h1");
    browser.wait_until("'ready' in $('#console').dataset && $('#muted').hidden && $('[data-state=idle]')");
    browser.emulate((1360, 720), false);
    browser.screenshot("radio-idle");

    browser.press("d");
    browser.wait_for_text("Choose a subscriber first");
    quarry.receive_call("471313");
    north.receive(&[five_tone("zvei1", "471233"), silence(100), tone(500.0, 300)].concat());
    browser.wait_until(
        "$('#display').innerText.includes('Crew bus') && $('#unanswered').innerText.includes('Fuel tanker')",
    );
    browser
        .wait_until("signals.includes(220) && signals.includes(1100) && played.some((it) => Math.abs(it - 500) < 30)");
    browser.screenshot("radio-ringing");
    north.wait_for_call("491238");
    browser.hold(' ', true);
    wait_for_tone(700.0, || north.transmitted());
    browser.wait_for_text("On the air");
    browser.screenshot("radio-talking");
    browser.hold(' ', false);
    wait_for("the transmitter to drop", || (!north.is_keyed()).then_some(()));

    browser.press("#a118");
    browser.wait_until("$('#name').innerText == 'Site manager'");
    browser.screenshot("radio-entry");
    browser.press("d");
    north.wait_for_call("481188");
    browser.press("#*4");
    browser.wait_for_text("Wake repeater 6655673");
    browser.press("b↓↓b");
    browser.wait_until("$('#name').innerText == 'Duty van'");
    browser.press("cc");
    browser.wait_until("$('#name').innerText == 'Fuel tanker'");
    browser.press("↑");
    assert_eq!(browser.value("$('#volume').value"), "8");

    quarry.receive_call("471405");
    browser.wait_until("document.title.startsWith('Emergency') && signals.includes(1400)");
    browser.emulate((1360, 720), true);
    browser.screenshot("radio-emergency");
    browser.emulate((400, 1100), true);
    browser.screenshot("radio-narrow");
    assert_eq!(browser.value("document.documentElement.scrollWidth <= innerWidth"), true);
    browser.emulate((1360, 720), false);
    browser.press("\n");
    browser.wait_for_text("Emergency, connected");
    browser.click("#cancel");

    browser.click("[data-station=North]");
    browser.click("#conference");
    browser.press("Incident 7\n");
    browser.wait_for_text("End the patch");
    browser.click("#test");
    browser.wait_for_text("100 of 100");
    browser.screenshot("radio-link");
    browser.click("#service");
    browser.wait_for_text("Put back in service");
    browser.click("#close");
    browser.click("#plan [value=Night]");
    browser.wait_until("$$('.channel').length == 1 && $('#directory').innerText.includes('<b>Guard</b>')");
    assert_eq!(browser.errors(), [""; 0]);

    let _other = Console::open(&server.http, "Dispatch-1/socket?take_over=true", &[]).unwrap();
    browser.wait_for_text("has taken this console");
    browser.screenshot("radio-taken");
    browser.click("#take-over");
    browser.wait_for_text("Online");
    server.kill();
    browser.wait_for_text("The server does not answer");
}

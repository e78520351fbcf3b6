//! `tocsin tones`, with sox, ffmpeg and multimon-ng on the other side.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A line that starts with `encode` or `decode` is for `tocsin tones`.
    fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ').peekable();
        let is_ours = matches!(words.peek(), Some(&("encode" | "decode")));
        let mut command = Command::new(if is_ours { env!("CARGO_BIN_EXE_tocsin") } else { words.next().unwrap() });
        command.args(is_ours.then_some("tones")).args(words).current_dir(&self.0);
        command
    }

    fn output(&self, line: &str) -> Output {
        self.command(line).output().unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    fn run(&self, line: &str) -> String {
        let output = self.output(line);
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    fn decode(&self, arguments: &str) -> Vec<Value> {
        self.run(&format!("decode {arguments} --json")).lines().map(|line| line.parse().unwrap()).collect()
    }

    fn codes(&self, arguments: &str) -> Vec<String> {
        self.decode(arguments).iter().map(|found| found["code"].as_str().unwrap().to_owned()).collect()
    }
}

#[test]
fn what_is_encoded_is_decoded_in_every_system() {
    let folder = Folder::new();
    for system in tocsin_dsp::tones::ToneSystem::NAMES {
        folder.run(&format!("encode 18533-76845 --system {system} -o call.wav --rate 48000"));
        assert_eq!(folder.codes(&format!("call.wav --system {system}")), ["18533", "76845"], "{system}");
    }
    folder.run("encode 112#*D --system dtmf -o keys.wav --tone-ms 40 --pause-ms 40");
    assert_eq!(folder.codes("keys.wav --system dtmf").concat(), "112#*D");
    folder.run("encode 12345 --system zvei1 --siren -o alarm.wav");
    assert_eq!(folder.codes("alarm.wav --system all"), ["12345", "siren"]);
}

#[test]
fn multimon_ng_reads_what_is_encoded() {
    let folder = Folder::new();
    for (system, sent, read) in
        [("zvei1", "90112", "901E2"), ("ccir", "34556", "345E6"), ("eea", "78890", "78E90"), ("dtmf", "#", "#")]
    {
        folder.run(&format!("encode {sent} --system {system} -o sent.wav --rate 22050"));
        folder.run("sox sent.wav -t raw sent.raw pad 0.2 0.5");
        let name = system.to_uppercase();
        assert_eq!(
            folder.run(&format!("multimon-ng -q -c -a {name} -t raw sent.raw")).trim(),
            format!("{name}: {read}")
        );
    }
}

#[test]
fn a_call_comes_with_its_time_level_and_subscriber() {
    let folder = Folder::new();
    folder.run("encode 471153 --system ccir -o call.wav --level -20");
    folder.run("sox call.wav -r 44100 late.wav pad 1.5 1");
    let [call] = &folder.decode("late.wav --system ccir --template 48KKK3 --template 47KKK3")[..] else { panic!() };
    assert_eq!([&call["code"], &call["subscriber"], &call["system"]], ["471153", "115", "ccir"]);
    for (field, expected, within) in [("at_s", 1.5, 0.005), ("duration_ms", 600.0, 8.0), ("level_dbm0", -20.0, 0.3)] {
        assert!((call[field].as_f64().unwrap() - expected).abs() <= within, "{call}");
    }
    assert_eq!(folder.decode("late.wav --system ccir --template 47KKK")[0].get("subscriber"), None);
    assert!(folder.run("decode late.wav --system ccir --template 47KKK3").ends_with("subscriber 115\n"));
}

#[test]
fn every_format_rate_and_channel_count_is_read() {
    let folder = Folder::new();
    folder.run("encode 47113 --system zvei1 -o call.wav");
    for (convert, arguments) in [
        ("-ar 44100 -ac 2 a.mp3", "a.mp3"),
        ("-ar 96000 -ac 6 a.flac", "a.flac"),
        ("-ar 11025 a.ogg", "a.ogg"),
        ("-ar 48000 a.opus", "a.opus"),
        ("-c:a pcm_f32le -ar 22050 a.wav", "a.wav"),
        ("-f alaw a.alaw", "a.alaw"),
        ("-f mulaw -ar 16000 -ac 2 a.ulaw", "a.ulaw --rate 16000 --channels 2"),
        ("-f s16le -ar 24000 a.bin", "a.bin --raw s16le --rate 24000"),
    ] {
        folder.run(&format!("ffmpeg -v error -i call.wav {convert}"));
        assert_eq!(folder.codes(&format!("{arguments} --system zvei1")), ["47113"], "{convert}");
    }
}

#[test]
fn channels_are_heard_apart() {
    let folder = Folder::new();
    folder.run("encode 12345 --system zvei1 -o left.wav");
    folder.run("encode 67890 --system zvei1 -o right.wav");
    folder.run("sox -M left.wav right.wav both.wav");
    let found = folder.decode("both.wav --system zvei1");
    assert_eq!(
        found.iter().map(|it| format!("{} {}", it["channel"], it["code"])).collect::<Vec<_>>(),
        [r#"1 "12345""#, r#"2 "67890""#]
    );
    assert_eq!(folder.codes("both.wav --system zvei1 --channel 2"), ["67890"]);
}

#[test]
fn tone_sets_and_lengths_are_configurable() {
    let folder = Folder::new();
    let own = "--tones 1=700,2=1300,3=2900,R=2000 --tone-ms 20";
    folder.run(&format!("encode 1123 {own} -o own.wav"));
    assert_eq!(folder.codes(&format!("own.wav {own} --min-tones 4")), ["1123"]);
    assert_eq!(folder.codes(&format!("own.wav {own}")), [""; 0]);
    folder.run("encode 20406 --system ccir --tone-ms 20 -o short.wav");
    assert_eq!(folder.codes("short.wav --system ccir --tone-ms 20"), ["20406"]);
}

#[test]
fn a_receiver_gets_each_call_while_its_pipe_stays_open_even_when_its_squelch_closes() {
    let folder = Folder::new();
    folder.run("encode 47113 --system zvei1 -o call.wav --rate 24000");
    folder.run("sox call.wav -t raw open.raw pad 0 0.5");
    folder.run("sox call.wav -t raw closed.raw");
    let mut command = folder.command("decode - --raw s16le --rate 24000 --system zvei1");
    let mut decoder = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (sender, lines) = std::sync::mpsc::channel();
    let stdout = BufReader::new(decoder.stdout.take().unwrap());
    std::thread::spawn(move || stdout.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    for name in ["open.raw", "closed.raw"] {
        decoder.stdin.as_mut().unwrap().write_all(&std::fs::read(folder.0.path().join(name)).unwrap()).unwrap();
        assert!(lines.recv_timeout(std::time::Duration::from_secs(60)).unwrap().contains("47113"));
    }
    assert!(decoder.wait().unwrap().success());
}

#[test]
fn the_spectrogram_is_bright_inside_the_marks() {
    let folder = Folder::new();
    folder.run("encode 5 --system dtmf -o key.wav");
    folder.run("sox key.wav padded.wav pad 2 2");
    folder.run("decode padded.wav --system dtmf --spectrogram key.png");
    let file = BufReader::new(std::fs::File::open(folder.0.path().join("key.png")).unwrap());
    let mut reader = png::Decoder::new(file).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut bytes).unwrap().width as usize;
    let pixels = bytes.as_chunks::<3>().0;
    let is_mark = |at: usize| pixels.get(at) == Some(&[80, 255, 170]);
    let bright: Vec<usize> = (0..pixels.len()).filter(|&at| pixels[at][0] > 240 && pixels[at][1] > 230).collect();
    assert!(bright.len() > 100);
    assert!(
        bright
            .iter()
            .all(|at| (0..22).any(|up| is_mark(at - up * width)) && (0..22).any(|down| is_mark(at + down * width)))
    );
}

#[test]
fn bad_input_is_named_with_its_cause_and_remedy() {
    let folder = Folder::new();
    folder.run("encode 12345 --system eea -o good.wav");
    std::fs::write(folder.0.path().join("text.wav"), "no sound in here\n".repeat(20)).unwrap();
    for (line, status, said) in [
        ("decode absent.wav --system dtmf", 1, "absent.wav: No such file"),
        ("decode text.wav --system dtmf", 1, "text.wav: it is not audio"),
        ("decode - --system dtmf", 1, "standard input: it is empty"),
        ("decode good.wav --system eea --channel 2", 1, "choose one from 1 to 1"),
        ("decode good.wav --system eea --spectrogram no/where.png", 1, "cannot write no/where.png"),
        ("decode good.wav --system zvei9", 2, "zvei-french"),
        ("decode good.wav", 2, "--system"),
        ("decode good.wav --system eea --template 47113", 2, "K for each address digit"),
        ("decode good.wav --system eea --rate 16000", 2, "add --raw"),
        ("decode good.wav --tones 1=1000,2=1010 --tone-ms 70", 2, "too close"),
        ("encode 12X45 --system eea -o out.wav", 1, "no tone for 'X': use 0123456789"),
        ("encode 12E --system dtmf -o out.wav", 1, "'E' is no DTMF key"),
        ("encode 12345 --system eea,eia -o out.wav", 2, "give one --system"),
        ("encode 12345 --system eea -o out.mp3", 2, "end its name with .wav"),
    ] {
        let output = folder.output(line);
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(status) && stderr.contains(said), "{line}: {}: {stderr}", output.status);
    }
}

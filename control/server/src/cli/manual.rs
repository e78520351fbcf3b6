//! `tocsin manual` and `tocsin completions`, both made from the command line's own definitions.

use std::io::{self, Write, stdout};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::{Command, CommandFactory};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};
use serde_json::json;

use super::Cli;
use crate::config;

const SOURCE: &str = concat!("Tocsin ", env!("CARGO_PKG_VERSION"));

#[derive(clap::Args)]
#[command(after_help = "Example:\n  tocsin manual ~/.local/share/man")]
pub(crate) struct ManualArgs {
    /// The pages go into man1 and man5 in this folder
    #[arg(value_name = "DIR", required_unless_present = "json")]
    folder: Option<PathBuf>,
    /// Instead, print each command with its flags and variables, and each key of the config file
    #[arg(long, conflicts_with = "folder")]
    json: bool,
    /// The pages' date, in seconds since 1970 [default: now]
    #[arg(long, env = "SOURCE_DATE_EPOCH", value_name = "SECONDS")]
    date: Option<i64>,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  tocsin completions bash > ~/.local/share/bash-completion/completions/tocsin")]
pub(crate) struct CompletionsArgs {
    /// The shell to print them for
    shell: clap_complete::Shell,
}

pub(crate) fn completions(args: CompletionsArgs) -> anyhow::Result<()> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "tocsin", &mut script);
    Ok(stdout().write_all(&script)?)
}

fn with_subcommands(command: &Command) -> Vec<&Command> {
    [command].into_iter().chain(command.get_subcommands().flat_map(with_subcommands)).collect()
}

pub(crate) fn manual(args: ManualArgs) -> anyhow::Result<()> {
    let mut root = Cli::command().disable_help_subcommand(true);
    root.build();
    let commands = with_subcommands(&root);
    let Some(folder) = args.folder else { return Ok(list(&commands)?) };
    let date = args.date.map_or(Ok(jiff::Timestamp::now()), jiff::Timestamp::from_second)?;
    let date = date.strftime("%F").to_string();
    for command in commands {
        let name = command.get_display_name().unwrap_or(command.get_name());
        write(&folder.join("man1"), &format!("{name}.1"), &page(command, &date)?)?;
    }
    write(&folder.join("man5"), "tocsin.toml.5", config_page(&date).as_bytes())
}

fn write(folder: &Path, name: &str, page: &[u8]) -> anyhow::Result<()> {
    let written = std::fs::create_dir_all(folder).and_then(|()| std::fs::write(folder.join(name), page));
    written.with_context(|| format!("cannot write {name} into {}", folder.display()))
}

fn list(commands: &[&Command]) -> io::Result<()> {
    for command in commands {
        let arguments = || command.get_arguments();
        let long = arguments().filter_map(|it| Some(format!("--{}", it.get_long()?)));
        let flags: Vec<_> = long.chain(arguments().filter_map(|it| Some(format!("-{}", it.get_short()?)))).collect();
        let variables: Vec<_> = arguments().filter_map(|it| it.get_env()?.to_str()).collect();
        let name = command.get_bin_name().unwrap_or(command.get_name());
        writeln!(stdout(), "{}", json!({"command": name, "flags": flags, "variables": variables}))?;
    }
    config::all_keys().iter().try_for_each(|key| writeln!(stdout(), "{}", json!({"key": key})))
}

fn page(command: &Command, date: &str) -> io::Result<Vec<u8>> {
    // What follows the options is laid out here, so that examples keep their lines.
    let bare = command.clone().after_help(None::<&str>).after_long_help(None::<&str>).version(None::<&str>);
    let (mut page, mut roff) = (Vec::new(), Roff::new());
    Man::new(bare).date(date).source(SOURCE).manual("Tocsin").render(&mut page)?;
    let more = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let mut heading = "";
    for paragraph in more.split("\n\n").filter(|paragraph| !paragraph.is_empty()) {
        let examples = paragraph.strip_prefix("Examples:\n").or(paragraph.strip_prefix("Example:\n"));
        let wanted = if examples.is_some() { "EXAMPLES" } else { "NOTES" };
        if std::mem::replace(&mut heading, wanted) == wanted {
            roff.control("PP", [])
        } else {
            roff.control("SH", [wanted])
        };
        for line in examples.unwrap_or(paragraph).lines() {
            if examples.is_some() || line.starts_with(' ') {
                roff.control("br", []);
            }
            roff.text([roman(line.trim_start())]);
        }
    }
    roff.control("SH", ["SEE ALSO"]).text([roman("tocsin(1), tocsin.toml(5), /usr/share/doc/tocsin")]);
    page.extend(roff.to_roff().bytes());
    Ok(page)
}

/// The example file, whose comments become the text.
fn config_page(date: &str) -> String {
    let mut roff = Roff::new();
    roff.control("TH", ["tocsin.toml", "5", date, SOURCE, "Tocsin"]).control("nh", []).control("ad", ["l"]);
    roff.control("SH", ["NAME"]).text([roman("tocsin.toml - the settings of Tocsin")]).control("SH", ["DESCRIPTION"]);
    let mut is_in_text = true;
    for line in config::EXAMPLE.lines() {
        let comment = line.strip_prefix("# ");
        if line.is_empty() || (comment.is_some() && !is_in_text) {
            roff.control("PP", []);
        }
        is_in_text = line.is_empty() || comment.is_some();
        match comment {
            Some(text) => _ = roff.text([roman(text)]),
            None if line.is_empty() => {}
            None => {
                let setting = clap_mangen::roff::bold(line.trim_start_matches('#'));
                roff.control("RS", ["4"]).text([setting]).control("RE", []);
            }
        }
    }
    roff.control("SH", ["SEE ALSO"]).text([roman("tocsin-serve(1), tocsin-doctor(1), tocsin-reload(1)")]);
    roff.render()
}

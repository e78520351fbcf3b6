//! `tocsin tones`: DTMF and five-tone calls, from and to sound files.

mod choice;
mod decode;
mod encode;
mod finding;
mod picture;
mod source;
mod spectrogram;

pub(super) use self::encode::write_wav;
use clap::error::ErrorKind;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  tocsin tones encode 47113 --system zvei1 -o call.wav\n  \
                        tocsin tones decode call.wav --system zvei1")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print the keys and calls in a sound file, or in a receiver's output as they come
    Decode(decode::Args),
    /// Write keys or a call to a WAV file
    Encode(encode::Args),
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    match args.command {
        Command::Decode(args) => decode::run(args),
        Command::Encode(args) => encode::run(args),
    }
}

/// Ends the program as clap does, for flags that are each valid and do not go together.
fn wrong_usage(message: impl std::fmt::Display) -> ! {
    clap::Error::raw(ErrorKind::ArgumentConflict, format!("{message}\n")).exit()
}

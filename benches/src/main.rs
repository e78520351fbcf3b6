//! `tocsin-bench [--check] [NAME...]` measures Tocsin beside its peers. With `--check` it is the release gate.

mod compare;
mod figure;
mod rig;

use std::process::ExitCode;

use anyhow::Context;

fn main() -> anyhow::Result<ExitCode> {
    let (flags, names): (Vec<String>, Vec<String>) = std::env::args().skip(1).partition(|arg| arg.starts_with('-'));
    let known = compare::ALL.map(|(name, _)| name);
    if flags.iter().any(|flag| flag != "--check") || names.iter().any(|name| !known.contains(&name.as_str())) {
        eprintln!("usage: tocsin-bench [--check] [{}]...", known.join("|"));
        return Ok(ExitCode::from(2));
    }
    let mut missed = 0;
    for (name, measure) in compare::ALL {
        if names.is_empty() || names.iter().any(|chosen| chosen == name) {
            println!("{name}");
            for figure in measure().with_context(|| format!("the {name} comparison could not run"))? {
                println!("  {}", figure.to_string().trim_end());
                missed += usize::from(figure.is_missed());
            }
        }
    }
    println!("{missed} budgets missed");
    Ok(if missed > 0 && !flags.is_empty() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

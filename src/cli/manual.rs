//! `radiomap completions` and `radiomap man`

use std::io::{self, Write};

use clap::CommandFactory;
use clap_mangen::Man;
use runtime::error::Result;

use super::{Cli, print};

pub fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "radiomap", &mut script);
    io::stdout().write_all(&script).map_err(print::stdout_error)
}

pub fn man() -> Result<()> {
    page().and_then(|page| io::stdout().write_all(&page)).map_err(print::stdout_error)
}

/// Renders the manual page, with a section for each subcommand.
fn page() -> io::Result<Vec<u8>> {
    let (command, mut page) = (Cli::command(), Vec::new());
    let whole = Man::new(command.clone());
    for render in [
        Man::render_title,
        Man::render_name_section,
        Man::render_synopsis_section,
        Man::render_options_section,
    ] {
        render(&whole, &mut page)?;
    }
    for subcommand in command.get_subcommands() {
        let name = format!("radiomap {}", subcommand.get_name());
        writeln!(page, ".SH \"{}\"", name.to_uppercase())?;
        let (part, mut text) =
            (Man::new(subcommand.clone().bin_name(name).disable_help_flag(true)), Vec::new());
        for render in [
            Man::render_synopsis_section,
            Man::render_description_section,
            Man::render_options_section,
        ] {
            render(&part, &mut text)?;
        }
        page.extend(String::from_utf8_lossy(&text).replace("\n.SH ", "\n.SS ").bytes());
    }
    writeln!(
        page,
        ".SH \"EXIT STATUS\"\n0 on success, 1 if a quality gate failed, 2 for invalid arguments \
         or unusable input, and 75 if the server cannot listen on its address."
    )?;
    Ok(page)
}

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use cachectl::{Error, OutputFile, Result};
use clap::{Command, ValueHint};
use clap_complete::Shell;
use clap_mangen::Man;

use crate::ui::{Exit, Output};

/// Print shell completions or man pages
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  cachectl generate bash > ~/.local/share/bash-completion/completions/cachectl
  cachectl generate man | man -l -
  cachectl generate man --dir ~/.local/share/man/man1")]
pub struct Args {
    /// What to print
    #[arg(value_enum)]
    what: What,

    /// Write files into this directory; for `man`, a page per command
    #[arg(long, value_hint = ValueHint::DirPath)]
    dir: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum What {
    Bash,
    Zsh,
    Fish,
    Man,
}

pub fn run(args: Args, root: Command, out: &mut Output) -> Result<Exit> {
    let mut root = root.disable_help_subcommand(true);
    root.build();
    let completions = |shell: Shell, name: &str| {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut root.clone(), "cachectl", &mut script);
        vec![(name.to_owned(), script)]
    };
    let files = match args.what {
        What::Bash => completions(Shell::Bash, "cachectl.bash"),
        What::Zsh => completions(Shell::Zsh, "_cachectl"),
        What::Fish => completions(Shell::Fish, "cachectl.fish"),
        What::Man => man_pages(&root)?,
    };
    match args.dir {
        Some(dir) => write_all(&dir, &files)?,
        None => out.raw(|to| to.write_all(&files[0].1)),
    }
    Ok(Exit::Done)
}

fn write_all(dir: &Path, files: &[(String, Vec<u8>)]) -> Result<()> {
    fs::create_dir_all(dir).map_err(|cause| Error::io("create", dir, cause))?;
    files.iter().try_for_each(|(name, contents)| {
        let mut file = OutputFile::create(&dir.join(name))?;
        file.write_all(contents).map_err(|cause| file.failed(cause))?;
        file.finish()
    })
}

/// clap_mangen shows an option there as if it took nothing.
fn with_values_in_synopsis(command: &Command, page: String) -> String {
    let with_value = |page: String, option: &clap::Arg| {
        let Some(long) = option.get_long().filter(|_| option.get_action().takes_values()) else {
            return page;
        };
        let value = option.get_value_names().and_then(<[_]>::first).map_or("VALUE", |name| name);
        let name = format!(r"\-\-{}\fR", long.replace('-', r"\-"));
        page.replacen(&format!("{name}]"), &format!(r"{name} \fI{value}\fR]"), 1)
    };
    command.get_arguments().fold(page, with_value)
}

fn man_pages(command: &Command) -> Result<Vec<(String, Vec<u8>)>> {
    let source = concat!("cachectl ", env!("CARGO_PKG_VERSION"));
    let man =
        Man::new(command.clone().after_help(None::<&str>)).source(source).manual("User Commands");
    let mut page = Vec::new();
    man.render(&mut page).map_err(|cause| Error::io("render", man.get_filename(), cause))?;
    let mut page =
        with_values_in_synopsis(command, String::from_utf8_lossy(&page).into()).into_bytes();
    // clap_mangen would refill the examples as one paragraph.
    if let Some(examples) = command.get_after_help() {
        page.extend(b".SH EXAMPLES\n.nf\n");
        for line in examples.to_string().lines().skip(1) {
            let line = line.strip_prefix("  ").unwrap_or(line);
            let escaped = line.replace('\\', r"\e").replace('-', r"\-").replace('\'', r"\(aq");
            page.extend(format!("\\&{escaped}\n").bytes());
        }
        page.extend(b".fi\n");
    }
    let mut pages = vec![(man.get_filename(), page)];
    for subcommand in command.get_subcommands() {
        pages.extend(man_pages(subcommand)?);
    }
    Ok(pages)
}

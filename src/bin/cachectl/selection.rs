//! The flags that say which caches and entries a command works on.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use cachectl::units::format_size;
use cachectl::{Catalog, Filter, Foreign, Interpreter, Result, Survey, Used, text};
use clap::ValueHint;
use clap::builder::PossibleValuesParser;

use crate::flags;
use crate::ui::{self, Output, Progress};

#[derive(clap::Args)]
pub struct Selection {
    /// A cache directory, any tree with caches in it, or a postgres:// URL. To look at it, also an archive
    #[arg(value_name = "PATH", value_hint = ValueHint::DirPath)]
    pub paths: Vec<PathBuf>,

    /// Look only for this producer's caches; repeatable. `files` makes each file an entry
    #[arg(long = "format", value_name = "NAME", value_parser = PossibleValuesParser::new(Survey::formats()), help_heading = "Selection")]
    pub formats: Vec<String>,

    /// Only entries whose format, name, status, finding or attribute matches; repeatable
    #[arg(long = "where", value_name = "KEY=GLOB", value_parser = flags::parser(str::parse::<Filter>), help_heading = "Selection")]
    pub filters: Vec<Filter>,

    /// Skip the paths that match, such as .venv or 'homes/*/tmp', and all below them; repeatable
    #[arg(long, value_name = "GLOB", help_heading = "Selection")]
    pub exclude: Vec<String>,

    /// Only the entry with this id or unique prefix; repeatable
    #[arg(long = "entry", value_name = "ID", help_heading = "Selection")]
    pub entries: Vec<String>,

    /// Only entries that the run recorded in FILE needs (see `run --record`); repeatable
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Selection")]
    pub used: Vec<PathBuf>,

    /// Only entries that the run recorded in FILE watched, and does not need; repeatable
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Selection")]
    pub unused: Vec<PathBuf>,

    /// Judge entries against this interpreter's versions and CPU
    #[arg(long, value_name = "EXE", value_hint = ValueHint::CommandName, help_heading = "Selection")]
    pub python: Option<PathBuf>,
}

impl Selection {
    /// The given paths, which may be archives, or else the known places and the current tree.
    pub fn survey_or_look_around(&self, progress: &Progress) -> Result<Survey> {
        match self.paths.is_empty() {
            true => self.survey(&[".".into()], true, progress),
            false => {
                let (archives, others): (Vec<_>, Vec<_>) =
                    self.paths.iter().cloned().partition(|it| is_archive(it));
                Ok(archives.iter().fold(self.survey(&others, false, progress)?, Survey::archive))
            }
        }
    }

    pub fn survey(
        &self,
        paths: &[PathBuf],
        known_places: bool,
        progress: &Progress,
    ) -> Result<Survey> {
        ui::remember_spellings(paths);
        let mut survey = Survey::new(paths).progress(progress.reporter());
        survey = self.formats.iter().fold(survey, Survey::format);
        if known_places {
            let places = match &self.formats[..] {
                [] => Survey::known_places(None),
                formats => formats.iter().flat_map(|it| Survey::known_places(Some(it))).collect(),
            };
            announce(&[&places, paths].concat());
            survey = survey.with_known_places();
        }
        if let Some(python) = &self.python {
            survey = survey.interpreter(Interpreter::probe(python)?);
        }
        for record in &self.used {
            survey = survey.used(Used::read(record)?);
        }
        for record in &self.unused {
            survey = survey.unused(Used::read(record)?);
        }
        survey = self.exclude.iter().fold(survey, Survey::exclude);
        survey = self.filters.iter().cloned().fold(survey, Survey::filter);
        Ok(self.entries.iter().fold(survey, Survey::entry))
    }

    /// Notes each given path in which nothing was recognised, and each `--exclude` without effect.
    pub fn note_likely_mistakes(&self, catalog: &Catalog, has_known_places: bool) {
        self.not_understood(catalog, has_known_places).iter().for_each(|it| ui::note(it));
        for pattern in catalog.idle_exclusions() {
            ui::note(&format!("--exclude {} matches no entry", text::quote(OsStr::new(pattern))));
        }
    }

    fn not_understood(&self, catalog: &Catalog, has_known_places: bool) -> Vec<String> {
        let unrecognised = catalog.unrecognised();
        if unrecognised.is_empty() {
            return Vec::new();
        }
        let as_given: HashMap<_, _> =
            self.paths.iter().rev().filter_map(|it| Some((it.canonicalize().ok()?, it))).collect();
        let sentence = |(root, files): (&Path, u64)| {
            let (files, path) = (ui::count(files, "file"), text::path(as_given.get(root)?));
            let whose = if self.formats.is_empty() {
                "no known format"
            } else {
                "none of the chosen formats"
            };
            let is_users_own = std::env::current_dir().is_ok_and(|here| here.starts_with(root));
            let advice = match catalog.likely_format(root) {
                Some(format)
                    if self.formats.is_empty() || self.formats.contains(&format.into()) =>
                {
                    format!("It looks like a place of {format}; --debug says why no entry is seen.")
                }
                Some(format) => format!("It looks like a cache of {format}."),
                None if is_users_own && has_known_places => return None,
                None if is_users_own => {
                    "To look in the producers' default places, run `cachectl inspect` with no path."
                        .into()
                }
                None => "If it is a cache of plain files, --format files makes each an entry that \
                         gc can remove."
                    .into(),
            };
            Some(format!("{path} has {files} of {whose}. {advice}"))
        };
        unrecognised.into_iter().filter_map(sentence).collect()
    }

    /// Such as "2 foreign files (1.5 KiB), such as cache/notes.txt".
    pub fn describe_foreign(&self, Foreign { files, bytes, example, .. }: &Foreign) -> String {
        let (noun, whose) = match self.formats[..] {
            [] => ("foreign file", ""),
            _ => ("file", " outside the chosen formats"),
        };
        let lead = if *files == 1 { "" } else { "such as " };
        let example = example.as_deref().map(ui::place).unwrap_or_default();
        format!("{}{whose} ({}), {lead}{example}", ui::count(*files, noun), format_size(*bytes))
    }

    pub fn is_narrowed(&self) -> bool {
        let Self { filters, exclude, entries, used, unused, .. } = self;
        [filters.len(), exclude.len(), entries.len(), used.len(), unused.len()] != [0; 5]
    }

    /// A command for the user to run next on the same paths.
    pub fn suggest(&self, words: &str) -> String {
        let format = self.formats.iter().map(|format| format!("--format {format}"));
        let python = self
            .python
            .iter()
            .map(|python| format!("--python {}", text::quote(python.as_os_str())));
        let paths = self.paths.iter().map(|path| text::quote_path(path));
        let start = format!("cachectl {words}");
        [start].into_iter().chain(format).chain(python).chain(paths).collect::<Vec<_>>().join(" ")
    }

    /// Prints a command that removes entries of the selection, after one that needed no path.
    pub fn hint_removal(&self, out: &mut Output, purpose: &str, words: &str, more: &[PathBuf]) {
        let more = more.iter().map(|path| format!(" {}", text::quote_path(path)));
        let command = self.suggest_on_selection(words) + &more.collect::<String>();
        match self.paths.is_empty() {
            // The known places hold other projects' caches too, so that is worth a look first.
            true => out.hint("Preview", &(command + " --dry-run --all .")),
            false => out.hint(purpose, &command),
        }
    }

    /// Like [`Self::suggest`], and keeps the flags that select entries.
    pub fn suggest_on_selection(&self, words: &str) -> String {
        let filters = self.filters.iter().map(|filter| ("where", filter.to_string()));
        let entries = self.entries.iter().map(|id| ("entry", id.clone()));
        let excluded = self.exclude.iter().map(|glob| ("exclude", glob.clone()));
        let flags = filters
            .chain(excluded)
            .chain(entries)
            .map(|(flag, value)| format!(" --{flag} {}", text::quote(OsStr::new(&value))));
        let used = self.used.iter().map(|file| format!(" --used {}", text::quote_path(file)));
        let unused = self.unused.iter().map(|file| format!(" --unused {}", text::quote_path(file)));
        let flags = flags.chain(used).chain(unused);
        self.suggest(&format!("{words}{}", flags.collect::<String>()))
    }
}

/// Any other file is refused as what it is.
fn is_archive(path: &Path) -> bool {
    const ZSTD: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
    let mut start = [0; 4];
    path.is_file()
        && File::open(path).and_then(|mut it| it.read_exact(&mut start)).is_ok()
        && start == ZSTD
}

pub fn list(survey: Survey) -> Result<Catalog> {
    let catalog = survey.list()?;
    ui::warn_all(catalog.warnings());
    Ok(catalog)
}

fn announce(places: &[PathBuf]) {
    let shown: Vec<_> = places
        .iter()
        .map(|place| if place.is_absolute() { ui::place(place) } else { text::path(place).into() })
        .collect();
    let shown = if shown.is_empty() {
        "no place: none of the known ones exists".into()
    } else {
        shown.join(", ")
    };
    ui::note(&format!("looking in {shown}"));
}

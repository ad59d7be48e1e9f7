//! The flags that `query` and `bench query` share: the back end, and how to read a file.

use cachectl::query::{Backend, DateOrder, Options, Quote, Ragged};

#[derive(clap::Args)]
pub struct EngineFlags {
    /// Where queries run
    #[arg(long, value_enum, default_value = "auto")]
    backend: BackendName,

    /// The character between fields, or `tab` [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = delimiter, help_heading = "Reading files")]
    delimiter: Option<u8>,

    /// The character around a field, or `none` [default: "]
    #[arg(long, value_name = "CHAR", value_parser = quote, help_heading = "Reading files")]
    quote: Option<Quote>,

    /// The character before a quote or delimiter that is text, such as \
    #[arg(long, value_name = "CHAR", value_parser = character, help_heading = "Reading files")]
    escape: Option<u8>,

    /// Leave out the lines that start with this character
    #[arg(long, value_name = "CHAR", value_parser = character, help_heading = "Reading files")]
    comment: Option<u8>,

    /// How to read a date such as 01/02/03 [default: detected]
    #[arg(long, value_name = "ORDER", value_parser = ["dmy", "mdy", "ymd"], help_heading = "Reading files")]
    date_order: Option<String>,

    /// The latest year that two digits can stand for [default: 2068]
    #[arg(long, value_name = "YEAR", value_parser = clap::value_parser!(i16).range(1000..=9999), help_heading = "Reading files")]
    last_year: Option<i16>,

    /// The decimal mark, a point or a comma [default: detected]
    #[arg(long, value_name = "MARK", value_parser = [".", ","], hide_possible_values = true, help_heading = "Reading files")]
    decimal: Option<String>,

    /// Such as windows-1250 [default: UTF-8, or what a byte-order mark says]
    #[arg(long, value_name = "LABEL", help_heading = "Reading files")]
    encoding: Option<String>,

    /// The count of lines above the header
    #[arg(long, value_name = "N", help_heading = "Reading files")]
    skip: Option<usize>,

    /// The first row is data; the columns are column1, column2, …
    #[arg(long, help_heading = "Reading files")]
    no_header: bool,

    /// What means null in every column; repeatable. Among numbers, NA and its like always do
    #[arg(
        long,
        value_name = "TEXT",
        allow_negative_numbers = true,
        help_heading = "Reading files"
    )]
    null: Vec<String>,

    /// Keep this column as text; repeatable
    #[arg(long, value_name = "COLUMN", help_heading = "Reading files")]
    text: Vec<String>,

    /// What to do with a row of the wrong length
    #[arg(
        long,
        value_enum,
        value_name = "ACTION",
        default_value = "error",
        help_heading = "Reading files"
    )]
    ragged: RaggedName,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum BackendName {
    /// The CPU, or a hardware GPU where that proves faster
    Auto,
    /// All cores
    Cpu,
    /// Any Vulkan device, even a software one
    Vulkan,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum RaggedName {
    /// Refuse the file
    Error,
    /// Take missing fields as null, and drop extra ones
    Fit,
    /// Leave the row out
    Skip,
}

fn character(text: &str) -> Result<u8, &'static str> {
    <[u8; 1]>::try_from(text.as_bytes()).map(|[byte]| byte).map_err(|_| "give one ASCII character")
}

fn quote(text: &str) -> Result<Quote, &'static str> {
    match text {
        "none" | "" => Ok(Quote::None),
        _ => {
            character(text).map(Quote::Character).map_err(|_| "give one ASCII character, or 'none'")
        }
    }
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | br"\t" => Ok(b'\t'),
        [byte] => Ok(*byte),
        _ => Err("give one ASCII character, or 'tab'"),
    }
}

impl EngineFlags {
    pub fn options(self) -> Options {
        let mut options = Options::default();
        options.backend = match self.backend {
            BackendName::Auto => Backend::Auto,
            BackendName::Cpu => Backend::Cpu,
            BackendName::Vulkan => Backend::Vulkan,
        };
        let csv = &mut options.csv;
        (csv.delimiter, csv.decimal) =
            (self.delimiter, self.decimal.and_then(|mark| mark.bytes().next()));
        (csv.encoding, csv.skip, csv.no_header) = (self.encoding, self.skip, self.no_header);
        (csv.nulls, csv.text_columns) = (self.null, self.text);
        csv.quote = self.quote.unwrap_or_default();
        (csv.escape, csv.comment, csv.last_year) = (self.escape, self.comment, self.last_year);
        csv.date_order = self.date_order.map(|order| match &*order {
            "mdy" => DateOrder::Mdy,
            "ymd" => DateOrder::Ymd,
            _ => DateOrder::Dmy,
        });
        csv.ragged = match self.ragged {
            RaggedName::Error => Ragged::Error,
            RaggedName::Fit => Ragged::Fit,
            RaggedName::Skip => Ragged::Skip,
        };
        options
    }
}

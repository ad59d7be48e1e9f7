//! What the user can settle about a file.

/// Overrules what would be worked out from the file itself.
///
/// ```
/// let mut options = cachectl::query::Options::default();
/// options.csv.delimiter = Some(b';');
/// options.csv.quote = cachectl::query::Quote::None;
/// options.csv.text_columns.push("postcode".into());
/// options.csv.date_order = Some(cachectl::query::DateOrder::Mdy);
/// options.csv.ragged = cachectl::query::Ragged::Skip;
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CsvOptions {
    /// The ASCII character between fields.
    pub delimiter: Option<u8>,
    /// `.` or `,`. The other one may then group thousands.
    pub decimal: Option<u8>,
    /// An encoding's label, such as `windows-1250`.
    pub encoding: Option<String>,
    /// The lines above the header.
    pub skip: Option<usize>,
    /// The first row is data, and the columns are called `column1` and so on.
    pub no_header: bool,
    /// What means null in every column, besides an empty field. Among numbers and dates, `NA`,
    /// `NULL` and the like always do.
    pub nulls: Vec<String>,
    /// The columns that are text whatever they hold.
    pub text_columns: Vec<String>,
    /// What to do with a row that has too few or too many fields.
    pub ragged: Ragged,
    /// What may stand around a field.
    pub quote: Quote,
    /// The ASCII character that makes the next quote, delimiter or line end a part of its field.
    pub escape: Option<u8>,
    /// The ASCII character that starts a line to be left out.
    pub comment: Option<u8>,
    /// How to read dates in which day and month could be swapped.
    pub date_order: Option<crate::query::DateOrder>,
    /// The latest year that two digits can stand for, if it is not 2068.
    pub last_year: Option<i16>,
}

/// What may stand around a field. See [`CsvOptions`] for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quote {
    /// This ASCII character, by default `"`.
    Character(u8),
    /// Nothing.
    None,
}

impl Default for Quote {
    fn default() -> Self {
        Self::Character(b'"')
    }
}

/// What to do with a row of the wrong length. See [`CsvOptions`] for an example.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ragged {
    /// Refuse the file.
    #[default]
    Error,
    /// Take missing fields as null, and drop extra ones.
    Fit,
    /// Leave the row out.
    Skip,
}

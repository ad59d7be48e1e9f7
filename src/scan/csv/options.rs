//! What the user can settle about a file.

/// Overrules what would be worked out from the file itself.
///
/// ```
/// let mut options = cachectl::query::Options::default();
/// options.csv.delimiter = Some(b';');
/// options.csv.text_columns.push("postcode".into());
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
    /// What means null in every column, besides an empty field. If there is none, `NA`, `NULL`
    /// and the like mean null among numbers.
    pub nulls: Vec<String>,
    /// The columns that are text whatever they hold.
    pub text_columns: Vec<String>,
    /// What to do with a row that has too few or too many fields.
    pub ragged: Ragged,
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

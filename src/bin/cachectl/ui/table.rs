//! Borderless tables, one line per row. comfy-table can only wrap a long cell or cut its end, and
//! the end is what tells cache entries apart.

use anstyle::Style;
use cachectl::text;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::{BOLD, Output};

const GAP: &str = "  ";

/// A narrower cell would show little but its ellipsis.
const NARROWEST: usize = 12;

#[derive(Clone, Copy, PartialEq)]
pub enum Column<'a> {
    Left(&'a str),
    Right(&'a str),
    /// Gives up the middle of its cells when the table is too wide.
    Elastic(&'a str),
}

pub struct Cell(String, Style);

impl Cell {
    pub fn styled(text: &str, style: Style) -> Self {
        Self(text::printable(text).into_owned(), style)
    }
}

impl<T: AsRef<str>> From<T> for Cell {
    fn from(text: T) -> Self {
        Self::styled(text.as_ref(), Style::new())
    }
}

pub struct Table<'a> {
    columns: Vec<Column<'a>>,
    rows: Vec<Vec<Cell>>,
}

impl<'a> Table<'a> {
    pub fn new(columns: impl Into<Vec<Column<'a>>>) -> Self {
        let columns = columns.into();
        let title =
            |&(Column::Left(title) | Column::Right(title) | Column::Elastic(title)): &Column| {
                Cell::styled(title, BOLD)
            };
        Self { rows: vec![columns.iter().map(title).collect()], columns }
    }

    pub fn row(&mut self, cells: impl Into<Vec<Cell>>) {
        self.rows.push(cells.into());
    }

    pub fn print(self, out: &mut Output) {
        let widths = self.widths(out.width());
        for row in &self.rows {
            let mut line = String::new();
            // Padding is owed rather than written, so that no line ends in spaces.
            let mut owed = 0;
            for (at, (Cell(text, style), column)) in row.iter().zip(&self.columns).enumerate() {
                // The last cell with any text may take the room of the empty ones after it.
                let is_last = row[at + 1..].iter().all(|cell| cell.0.is_empty());
                let spare: usize =
                    widths[at + 1..].iter().filter(|_| is_last).map(|it| it + GAP.len()).sum();
                let (width, text) = (widths[at], shorten(text, widths[at] + spare));
                let padding = width.saturating_sub(text.width());
                let before = if matches!(column, Column::Right(_)) { padding } else { 0 };
                owed += before;
                if !text.is_empty() {
                    line +=
                        &format!("{}{style}{text}{style:#}", " ".repeat(std::mem::take(&mut owed)));
                }
                owed += padding - before + GAP.len();
            }
            writeln!(out, "{line}");
        }
    }

    #[cfg(feature = "query")]
    pub fn fits(&self, width: usize) -> bool {
        self.rows.len() == 1
            || self.widths(width).iter().map(|it| it + GAP.len()).sum::<usize>()
                <= width + GAP.len()
    }

    /// The first `count` rows, each as a block with a line for each column.
    #[cfg(feature = "query")]
    pub fn print_as_records(mut self, out: &mut Output, count: usize) {
        let records = self.rows.split_off(1);
        for record in records.into_iter().take(count) {
            let line = |(title, cell): (&Cell, Cell)| vec![Cell(title.0.clone(), BOLD), cell];
            let rows = self.rows[0].iter().zip(record).map(line).collect();
            Table { columns: vec![Column::Elastic(""); 2], rows }.print(out);
            writeln!(out);
        }
    }

    fn widths(&self, available: usize) -> Vec<usize> {
        let widest = |at: usize| self.rows.iter().map(|row| row[at].0.width()).max().unwrap_or(0);
        let mut widths: Vec<_> = (0..self.columns.len()).map(widest).collect();
        let available = available.saturating_sub(GAP.len() * widths.len().saturating_sub(1));
        let elastic: Vec<_> = (0..widths.len())
            .filter(|&at| matches!(self.columns[at], Column::Elastic(_)))
            .collect();
        for &at in &elastic {
            widths[at] = widths[at].min(available.max(NARROWEST));
        }
        while widths.iter().sum::<usize>() > available {
            match elastic.iter().copied().max_by_key(|&at| widths[at]) {
                Some(at) if widths[at] > NARROWEST => widths[at] -= 1,
                _ => break,
            }
        }
        widths
    }
}

fn shorten(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    let fitting = |chars: &mut dyn Iterator<Item = char>, mut room: usize| -> usize {
        let fits =
            |c: &char| room.checked_sub(c.width().unwrap_or(0)).map(|left| room = left).is_some();
        chars.take_while(fits).map(char::len_utf8).sum()
    };
    let head = fitting(&mut text.chars(), (width - 1) / 2);
    let tail = fitting(&mut text[head..].chars().rev(), width / 2);
    format!("{}…{}", &text[..head], &text[text.len() - tail..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_cells_keep_both_ends() {
        assert_eq!(shorten("kernels.add-10.py311", 12), "kerne….py311");
        assert_eq!(shorten("日本語日本語日本語", 12), "日本…日本語");
    }
}

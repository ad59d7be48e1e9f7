//! Borderless tables, one line per row. comfy-table draws them. It could only wrap a long cell or
//! cut its end, and the end is what tells cache entries apart, so cells are shortened first.

use anstyle::Style;
use cachectl::text;
use comfy_table::{CellAlignment, presets};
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
    /// The last column. Where it is empty, the cell before it may take its room.
    Note(&'a str),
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
        let title = |column: &Column| {
            use Column::{Elastic, Left, Note, Right};
            let (Left(title) | Right(title) | Elastic(title) | Note(title)) = column;
            Cell::styled(title, BOLD)
        };
        Self { rows: vec![columns.iter().map(title).collect()], columns }
    }

    pub fn row(&mut self, cells: impl Into<Vec<Cell>>) {
        self.rows.push(cells.into());
    }

    pub fn print(self, out: &mut Output) {
        let widths = self.widths(out.width());
        let mut table = comfy_table::Table::new();
        table.load_style(presets::NOTHING);
        table.add_rows(self.rows.iter().map(|row| self.fitted(row, &widths)));
        for (drawn, column) in table.column_iter_mut().zip(&self.columns) {
            drawn.set_padding((0, GAP.len() as u16));
            if matches!(column, Column::Right(_)) {
                drawn.set_cell_alignment(CellAlignment::Right);
            }
        }
        table.lines().for_each(|line| writeln!(out, "{}", line.trim_end_matches(' ')));
    }

    /// A row's cells, styled and no wider than their columns.
    fn fitted(&self, row: &[Cell], widths: &[usize]) -> Vec<String> {
        let fit = |Cell(text, style): &Cell, width| match text.is_empty() {
            true => String::new(),
            false => format!("{style}{}{style:#}", shorten(text, width)),
        };
        let mut cells: Vec<_> = row.iter().zip(widths).map(|(cell, &to)| fit(cell, to)).collect();
        // No cell can span two columns, so a note is handed over in one with the cell before it.
        if let ([.., Column::Note(_)], [.., before, note], &[.., width, spare]) =
            (&self.columns[..], row, widths)
        {
            let joined = if note.0.is_empty() {
                fit(before, width + GAP.len() + spare)
            } else {
                let padding = " ".repeat(width - shorten(&before.0, width).width());
                format!("{}{padding}{GAP}{}", fit(before, width), fit(note, spare))
            };
            cells.splice(row.len() - 2.., [joined]);
        }
        cells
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
    format!("{}…{}", &text[..head], &text[text.len() - tail..]).replace("……", "…")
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

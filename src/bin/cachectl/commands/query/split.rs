//! Gathers lines into statements, which end at a `;` outside quotes and comments.

#[derive(Default)]
pub struct Splitter {
    pending: String,
    /// What closes the quote or comment that the last line ended in.
    closer: Option<&'static str>,
    has_code: bool,
}

impl Splitter {
    /// Whether no statement has been started.
    pub fn is_idle(&self) -> bool {
        !self.has_code && self.closer.is_none()
    }

    /// Returns the statements that this line ends.
    pub fn feed(&mut self, line: &str) -> Vec<String> {
        let (mut statements, mut rest) = (Vec::new(), line);
        while let Some(next) = rest.chars().next() {
            let length = match self.closer {
                Some(closer) => rest
                    .find(closer)
                    .inspect(|_| self.closer = None)
                    .map_or(rest.len(), |at| at + closer.len()),
                None if rest.starts_with("--") => rest.len(),
                None if rest.starts_with("/*") => {
                    self.closer = Some("*/");
                    2
                }
                None if next == ';' => {
                    statements.extend(self.take());
                    rest = &rest[1..];
                    continue;
                }
                None => {
                    self.closer =
                        ["'", "\"", "`"].into_iter().find(|quote| rest.starts_with(quote));
                    self.has_code |= !next.is_whitespace();
                    next.len_utf8()
                }
            };
            self.pending.push_str(&rest[..length]);
            rest = &rest[length..];
        }
        self.pending.push('\n');
        statements
    }

    /// Ends the statement so far, if there is one.
    pub fn take(&mut self) -> Option<String> {
        let is_idle = self.is_idle();
        Some(std::mem::take(self).pending)
            .filter(|_| !is_idle)
            .map(|statement| statement.trim().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_comments_hide_a_semicolon() {
        let mut splitter = Splitter::default();
        assert_eq!(splitter.feed("a ';''' /* ; */; ; b -- it's;"), ["a ';''' /* ; */"]);
        assert!(splitter.feed("\"x;").is_empty() && !splitter.is_idle());
        assert_eq!(splitter.feed("y\"; -- end"), ["b -- it's;\n\"x;\ny\""]);
        assert_eq!(splitter.take(), None);
    }
}

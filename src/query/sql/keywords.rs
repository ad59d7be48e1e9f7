//! sqlparser knows the keywords of many dialects, and so trips over columns called `user`,
//! `interval` or `top`. Only those that DuckDB reserves are left to it.

use sqlparser::keywords::ALL_KEYWORDS;

const RESERVED: &str = "ALL AND ANTI ANY AS ASC BETWEEN BY CASE COLLATE CROSS DESC DISTINCT ELSE END ESCAPE EXCEPT \
    FALSE FETCH FILTER FOR FROM FULL GROUP HAVING ILIKE IN INNER INTERSECT INTO IS ISNULL JOIN LEFT LIKE LIMIT \
    NATURAL NOT NOTNULL NULL NULLS OFFSET ON ONLY OR ORDER OUTER OVER QUALIFY RIGHT SELECT SEMI SIMILAR TABLESAMPLE THEN \
    TO TRUE UNION USING WHEN WHERE WINDOW WITH";

/// A shape's text with quotes around each other keyword that stands where a name would.
pub fn quote_names(shape: &str) -> String {
    let mut quote = None;
    let words: Vec<_> = shape
        .split(|c| {
            if quote == Some(c) || (quote.is_none() && "'\"`".contains(c)) {
                quote = quote.xor(Some(c));
            }
            c == ' ' && quote.is_none()
        })
        .collect();
    let is = |at: usize, list: &str| {
        words.get(at).is_some_and(|word| list.split(' ').any(|it| it.eq_ignore_ascii_case(word)))
    };
    let is_operand = |at: usize| {
        words
            .get(at)
            .is_some_and(|word| word.starts_with(|c: char| "$'".contains(c) || c.is_ascii_digit()))
    };
    let quoted = |(at, &word): (usize, &&str)| {
        let is_name = at > 0
            && ALL_KEYWORDS.binary_search(&&*word.to_ascii_uppercase()).is_ok()
            && !is(at, RESERVED)
            // A function, a typed constant, an interval's unit, a type, and what EXTRACT and NULLS take.
            && !is(at + 1, "(")
            && !is_operand(at + 1)
            && !is_operand(at - 1)
            && !is(at - 1, "NULLS ::")
            && !(is(at - 1, "AS DOUBLE") && is(at + 1, ") PRECISION"))
            && !(at > 1 && is(at - 2, "EXTRACT") && is(at - 1, "("));
        if is_name { format!("\"{word}\"") } else { word.into() }
    };
    words.iter().enumerate().map(quoted).collect::<Vec<_>>().join(" ")
}

//! Functions of text. They count characters, and not bytes.

/// One character for one, as DuckDB does it: `ß` does not become `SS`.
pub fn upper(text: &str) -> String {
    let upper = |c: char| match (c, c.to_uppercase()) {
        ('ß', _) => 'ẞ',
        // Greek letters with an iota below them have a capital of one character too.
        ('ᾀ'..='ᾇ' | 'ᾐ'..='ᾗ' | 'ᾠ'..='ᾧ', _) => {
            char::from_u32(c as u32 + 8).unwrap_or(c)
        }
        ('ᾳ' | 'ῃ' | 'ῳ', _) => char::from_u32(c as u32 + 9).unwrap_or(c),
        (_, mut upper) if upper.len() == 1 => upper.next().unwrap_or(c),
        _ => c,
    };
    text.chars().map(upper).collect()
}

pub fn lower(text: &str) -> String {
    text.chars().map(|c| c.to_lowercase().next().unwrap_or(c)).collect()
}

/// `start` counts from 1, or from the end if it is negative. A negative length looks back from it.
pub fn substring(text: &str, start: i128, length: Option<i128>) -> String {
    let count = text.chars().count() as i128;
    let start = if start < 0 { count + start } else { start - 1 };
    let end = length.map_or(count.max(start), |length| start + length);
    let [from, to] = [start.min(end), start.max(end)].map(|at| at.clamp(0, count) as usize);
    text.chars().skip(from).take(to - from).collect()
}

/// Only the last `%` is ever tried again, so this takes at most the product of the lengths.
pub fn like(text: &str, pattern: &str, escape: Option<char>) -> bool {
    let (mut text, mut pattern, mut retry) = (text.chars(), pattern.chars(), None);
    loop {
        let is_match = match pattern.next() {
            c @ Some(_) if c == escape => pattern.next().is_some_and(|c| text.next() == Some(c)),
            Some('%') if pattern.as_str().is_empty() => return true,
            Some('%') => {
                retry = Some((text.clone(), pattern.clone()));
                true
            }
            Some(c) => text.next().is_some_and(|found| c == '_' || c == found),
            None if text.as_str().is_empty() => return true,
            None => false,
        };
        if !is_match {
            let Some((from, rest)) = &mut retry else { return false };
            if from.next().is_none() {
                return false;
            }
            (text, pattern) = (from.clone(), rest.clone());
        }
    }
}

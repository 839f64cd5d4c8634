//! Reads a rule that a person typed: JSON, and the slips that can have only one meaning.

use ems_domain::{did_you_mean, quoted};

use crate::Rule;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ParsedRule {
    pub rule: Rule,
    /// What was not JSON, each kind once.
    pub slips: Vec<&'static str>,
}

impl ParsedRule {
    /// What to tell the author, if anything.
    pub fn warning(&self) -> Option<String> {
        (!self.slips.is_empty()).then(|| {
            format!(
                "{}; the clean spelling is {}",
                self.slips.join(", "),
                self.rule
            )
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct RuleError {
    /// How many characters of the text come before the fault.
    pub offset: usize,
    pub message: String,
}

const EXAMPLE: &str = r#"{"groups": ["admin"]}"#;
const CURLY_DOUBLE: [char; 4] = ['“', '”', '„', '‟'];
const CURLY_SINGLE: [char; 3] = ['‘', '’', '‚'];

impl Rule {
    pub fn parse(text: &str) -> Result<ParsedRule, RuleError> {
        let mut reader = Reader {
            text,
            position: 0,
            slips: Vec::new(),
        };
        let rule = reader.rule()?;
        reader.end()?;
        Ok(ParsedRule {
            rule,
            slips: reader.slips,
        })
    }
}

struct Reader<'a> {
    text: &'a str,
    position: usize,
    slips: Vec<&'static str>,
}

impl<'a> Reader<'a> {
    fn rule(&mut self) -> Result<Rule, RuleError> {
        if self.peek().is_none() {
            return Err(self.error(r#"the rule is empty; write {"public": false} to admit nobody"#));
        }
        if !self.take('{') {
            return Err(self.expected(&format!("a rule in braces, such as {EXAMPLE}")));
        }
        let mut rule = Rule::default();
        let mut seen = Vec::new();
        self.items('}', |reader| {
            let start = reader.position;
            let attribute = reader.attribute()?;
            if seen.contains(&attribute) {
                return Err(
                    reader.error_at(start, format!("\"{attribute}\" is given twice; keep one"))
                );
            }
            seen.push(attribute);
            match attribute {
                "public" => rule.public = reader.boolean()?,
                "users" => rule.users = reader.entries(attribute)?,
                _ => rule.groups = reader.entries(attribute)?,
            }
            Ok(())
        })?;
        Ok(rule)
    }

    /// Reads comma-separated items up to and including `close`.
    fn items(
        &mut self,
        close: char,
        mut item: impl FnMut(&mut Self) -> Result<(), RuleError>,
    ) -> Result<(), RuleError> {
        while !self.take(close) {
            item(self)?;
            let comma = self.take(',');
            match (comma, self.peek() == Some(close)) {
                (true, true) => self.slip("a trailing comma"),
                (false, false) => {
                    return Err(self.expected(&format!("a comma or the closing {close}")));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn attribute(&mut self) -> Result<&'static str, RuleError> {
        let start = self.position;
        let name = self.string("\"public\", \"users\" or \"groups\", in quotes")?;
        let Some(attribute) = Rule::ATTRIBUTES
            .into_iter()
            .find(|known| known.eq_ignore_ascii_case(&name))
        else {
            return Err(self.error_at(start, Rule::unknown_attribute(&name)));
        };
        if name != attribute {
            self.slip("an attribute in another case");
        }
        if self.take(',') {
            self.slip("a comma for the colon");
        } else if !self.take(':') {
            return Err(self.expected("a colon"));
        }
        Ok(attribute)
    }

    fn boolean(&mut self) -> Result<bool, RuleError> {
        self.peek();
        let word = self
            .rest()
            .split(|c: char| !c.is_alphanumeric())
            .next()
            .unwrap_or_default();
        let Ok(value) = word.to_ascii_lowercase().parse::<bool>() else {
            return Err(self.expected("true or false, without quotes"));
        };
        if word != value.to_string() {
            self.slip("true or false in another case");
        }
        self.position += word.len();
        Ok(value)
    }

    fn entries(&mut self, attribute: &str) -> Result<Vec<String>, RuleError> {
        if !self.take('[') {
            return Err(self.expected(&format!("a list, such as \"{attribute}\": [\"name\"]")));
        }
        let mut entries = Vec::new();
        self.items(']', |reader| {
            let start = reader.position;
            let entry = reader.string("a name in quotes")?;
            Rule::check_entry(attribute, &entry)
                .map_err(|cause| reader.error_at(start, cause.0))?;
            entries.push(entry);
            Ok(())
        })?;
        Ok(entries)
    }

    fn string(&mut self, wanted: &str) -> Result<String, RuleError> {
        let Some(open) = self.peek().filter(|c| closes('“', *c) || closes('‘', *c)) else {
            return Err(self.expected(wanted));
        };
        match open {
            '"' => {}
            '\'' => self.slip("single quotes"),
            _ => self.slip("curly quotes"),
        }
        let start = self.position;
        self.position += open.len_utf8();
        // Rewritten as a JSON string, so that serde_json reads the escapes.
        let mut json = String::from('"');
        let mut escaped = false;
        for (index, c) in self.rest().char_indices() {
            if !escaped && closes(open, c) {
                self.position += index + c.len_utf8();
                json.push('"');
                let advice = "this string holds a control character or a bad escape; write a backslash as \\\\";
                return serde_json::from_str(&json).map_err(|_| self.error_at(start, advice));
            }
            if !escaped && c == '"' {
                json.push('\\');
            }
            json.push(c);
            escaped = !escaped && c == '\\';
        }
        Err(self.error_at(
            start,
            "this quote is never closed; use straight double quotes",
        ))
    }

    fn end(&mut self) -> Result<(), RuleError> {
        if self.peek().is_none() {
            return Ok(());
        }
        if ![";", "#", "//"]
            .iter()
            .any(|marker| self.rest().starts_with(marker))
        {
            return Err(self.expected("nothing after the closing brace"));
        }
        self.slip("a comment after the rule");
        Ok(())
    }

    /// The next character that is not a space, which `position` is left at.
    fn peek(&mut self) -> Option<char> {
        loop {
            let c = self.rest().chars().next()?;
            match c {
                ' ' | '\t' | '\r' | '\n' => {}
                _ if Rule::is_space(c) => self.slip("an unusual space"),
                _ => return Some(c),
            }
            self.position += c.len_utf8();
        }
    }

    fn take(&mut self, wanted: char) -> bool {
        let found = self.peek() == Some(wanted);
        if found {
            self.position += wanted.len_utf8();
        }
        found
    }

    fn rest(&self) -> &'a str {
        &self.text[self.position..]
    }

    fn slip(&mut self, slip: &'static str) {
        if !self.slips.contains(&slip) {
            self.slips.push(slip);
        }
    }

    fn expected(&self, wanted: &str) -> RuleError {
        match self.rest() {
            "" => self.error(format!("the rule ends too early: expected {wanted}")),
            rest => self.error(format!("expected {wanted}, but found {}", quoted(rest))),
        }
    }

    fn error(&self, message: impl Into<String>) -> RuleError {
        self.error_at(self.position, message)
    }

    fn error_at(&self, position: usize, message: impl Into<String>) -> RuleError {
        RuleError {
            offset: self.text[..position].chars().count(),
            message: message.into(),
        }
    }
}

/// A straight quote ends only at its twin, so that a name like O’Brien stays whole.
fn closes(open: char, c: char) -> bool {
    match open {
        '"' | '\'' => c == open,
        _ if CURLY_DOUBLE.contains(&open) => c == '"' || CURLY_DOUBLE.contains(&c),
        _ => c == '\'' || CURLY_SINGLE.contains(&c),
    }
}

impl Rule {
    /// A space of any kind, with the invisible ones that pasting from a web page brings.
    pub fn is_space(c: char) -> bool {
        c.is_whitespace() || matches!(c, '\u{200B}'..='\u{200F}' | '\u{2060}' | '\u{FEFF}')
    }

    pub fn unknown_attribute(name: &str) -> String {
        let suggestion = did_you_mean(name, Self::ATTRIBUTES);
        let advice = if suggestion.is_empty() {
            "; a rule has \"public\", \"users\" and \"groups\""
        } else {
            &suggestion
        };
        format!("unknown attribute {}{advice}", quoted(name))
    }
}

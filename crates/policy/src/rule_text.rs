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
        if self.slips.is_empty() {
            return None;
        }

        let slips = self.slips.join(", ");
        Some(format!("{slips}; the clean spelling is {}", self.rule))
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
const COMMENT_MARKERS: [&str; 3] = [";", "#", "//"];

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

struct Reader<'a> {
    text: &'a str,
    /// In bytes.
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
        while !self.take('}') {
            let start = self.position;
            let attribute = self.attribute()?;
            if seen.contains(&attribute) {
                let message = format!("\"{attribute}\" is given twice; keep one");
                return Err(self.error_at(start, message));
            }
            seen.push(attribute);

            match attribute {
                "public" => rule.public = self.boolean()?,
                "users" => rule.users = self.entries(attribute)?,
                _ => rule.groups = self.entries(attribute)?,
            }
            self.separator('}')?;
        }

        Ok(rule)
    }

    /// Reads the comma after an item. Only the last item, before `close`, may lack one.
    fn separator(&mut self, close: char) -> Result<(), RuleError> {
        let has_comma = self.take(',');
        let is_last = self.peek() == Some(close);

        if !has_comma && !is_last {
            return Err(self.expected(&format!("a comma or the closing {close}")));
        }
        if has_comma && is_last {
            self.slip("a trailing comma");
        }
        Ok(())
    }

    /// Reads the name of an attribute, and the colon after it.
    fn attribute(&mut self) -> Result<&'static str, RuleError> {
        let start = self.position;
        let name = self.string("\"public\", \"users\" or \"groups\", in quotes")?;

        let known = Rule::ATTRIBUTES
            .into_iter()
            .find(|attribute| attribute.eq_ignore_ascii_case(&name));
        let Some(attribute) = known else {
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
        self.skip_spaces();
        let mut words = self.rest().split(|c: char| !c.is_alphanumeric());
        let word = words.next().unwrap_or_default();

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
        while !self.take(']') {
            let start = self.position;
            let entry = self.string("a name in quotes")?;
            if let Err(cause) = Rule::check_entry(attribute, &entry) {
                return Err(self.error_at(start, cause.0));
            }

            entries.push(entry);
            self.separator(']')?;
        }

        Ok(entries)
    }

    fn string(&mut self, wanted: &str) -> Result<String, RuleError> {
        let open = match self.peek() {
            Some(c) if is_double_quote(c) || is_single_quote(c) => c,
            _ => return Err(self.expected(wanted)),
        };
        match open {
            '"' => {}
            '\'' => self.slip("single quotes"),
            _ => self.slip("curly quotes"),
        }

        let start = self.position;
        self.position += open.len_utf8();

        let Some(json) = self.string_as_json(open) else {
            let message = "this quote is never closed; use straight double quotes";
            return Err(self.error_at(start, message));
        };

        serde_json::from_str(&json).map_err(|_| {
            let message = "this string holds a control character or a bad escape; write a \
                           backslash as \\\\";
            self.error_at(start, message)
        })
    }

    /// Reads up to and including the quote that closes `open`, if there is one. The text is
    /// rewritten as a JSON string, so that serde_json reads the escapes.
    fn string_as_json(&mut self, open: char) -> Option<String> {
        let mut json = String::from('"');
        let mut escaped = false;

        for (index, c) in self.rest().char_indices() {
            if !escaped && closes(open, c) {
                self.position += index + c.len_utf8();
                json.push('"');
                return Some(json);
            }

            if !escaped && c == '"' {
                json.push('\\');
            }
            json.push(c);
            escaped = !escaped && c == '\\';
        }

        None
    }

    fn end(&mut self) -> Result<(), RuleError> {
        if self.peek().is_none() {
            return Ok(());
        }

        let is_comment = COMMENT_MARKERS
            .iter()
            .any(|marker| self.rest().starts_with(marker));
        if !is_comment {
            return Err(self.expected("nothing after the closing brace"));
        }

        self.slip("a comment after the rule");
        Ok(())
    }

    fn skip_spaces(&mut self) {
        for c in self.rest().chars() {
            match c {
                ' ' | '\t' | '\r' | '\n' => {}
                _ if Rule::is_space(c) => self.slip("an unusual space"),
                _ => return,
            }
            self.position += c.len_utf8();
        }
    }

    /// The next character that is not a space, which `position` is left at.
    fn peek(&mut self) -> Option<char> {
        self.skip_spaces();
        self.rest().chars().next()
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
        _ if is_double_quote(open) => is_double_quote(c),
        _ => is_single_quote(c),
    }
}

fn is_double_quote(c: char) -> bool {
    c == '"' || CURLY_DOUBLE.contains(&c)
}

fn is_single_quote(c: char) -> bool {
    c == '\'' || CURLY_SINGLE.contains(&c)
}

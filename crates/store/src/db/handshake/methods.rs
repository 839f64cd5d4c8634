//! `require_auth`: the ways in which a server may ask us to log in.

/// Each method's name in libpq, and the code by which a server asks for it. For `none`, that is
/// the code that lets us in.
const METHODS: [(&str, u32); 7] = [
    ("none", 0),
    ("password", 3),
    ("md5", 5),
    ("gss", 7),
    ("sspi", 9),
    ("scram-sha-256", SASL),
    ("oauth", NEVER),
];

/// SCRAM is the only mechanism that the driver answers.
const SASL: u32 = 10;

/// OAuth is a mechanism of SASL too, so allowing it alone must not allow SCRAM.
const NEVER: u32 = u32::MAX;

/// By the place in [`METHODS`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct AllowedMethods([bool; METHODS.len()]);

impl AllowedMethods {
    pub(crate) const ALL: Self = Self([true; METHODS.len()]);

    /// The error continues a sentence that begins with `require_auth`.
    pub(crate) fn parse(list: Option<&str>) -> Result<Self, String> {
        let Some(list) = list else {
            return Ok(Self::ALL);
        };

        let is_negated = list.starts_with('!');
        let mut allowed = [is_negated; METHODS.len()];
        for entry in list.split(',') {
            if entry.starts_with('!') != is_negated {
                return Err("must have ! before every method, or before none".to_owned());
            }

            let name = entry.strip_prefix('!').unwrap_or(entry);
            let Some(place) = METHODS.iter().position(|(known, _)| *known == name) else {
                let names = METHODS.map(|(name, _)| name).join(", ");
                return Err(format!("must list methods out of {names}"));
            };
            allowed[place] = !is_negated;
        }
        Ok(Self(allowed))
    }

    /// Checks the code in the server's first authentication message.
    pub(super) fn check(self, code: u32) -> Result<(), String> {
        let Some(place) = METHODS.iter().position(|(_, known)| *known == code) else {
            return Err("require_auth does not know the method that the server asks for".into());
        };
        if self.0[place] {
            return Ok(());
        }

        let (name, _) = METHODS[place];
        Err(format!(
            "require_auth does not allow the server's method, which is {name}"
        ))
    }
}

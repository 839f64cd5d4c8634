//! The columns by which other systems say that a user may not log in.

use chrono::{Datelike, TimeDelta, Utc};
use ems_domain::{Time, field_words, is_in, parse_time};

/// Words for an account's state, which serve as names and as values. They have no accents, like
/// [`field_words`].
const ENABLED: &str = "\
    enabled enable active activated approved canlogin nonlocked notlocked ativo ativa ativado \
    habilitado activo activa aktiv actif attivo actief aktywny активен";
const DISABLED: &str = "\
    disabled disable inactive deactivated block blocked lock locked lockout lockedout \
    deprovisioned banned suspended deleted revoked terminated inativo inativa desativado \
    bloqueado inactivo desactivado deshabilitado inaktiv deaktiviert gesperrt inactif desactive \
    bloque disattivato bloccato заблокирован";
const STATUS: &str = "status state situacao estado statut stato статус";
/// Words that add nothing to a name.
const FILLERS: &str = "is user account login sign in flag fl flg ns";

const YES: &str =
    "true t yes y 1 on x sim s si verdadeiro verdadero ja j wahr oui vrai vero да истина";
const NO: &str = "false f no n 0 off nao falso nein falsch non faux нет ложь";
/// How database dumps write a missing value, such as `\N` and `0000-00-00 00:00:00`.
const MISSING: &str = "null none nil n 0 00000000 00000000000000 false";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flag {
    /// `enabled`, `is_active`
    Enabled,
    /// `disabled`, `blocked`
    Disabled,
    /// `deleted_at`
    DisabledSince,
    /// `banned_until`
    DisabledUntil,
    /// `status`, which can also be about something else altogether.
    Status,
    /// Active Directory's `userAccountControl`, where the bit 2 disables.
    Bits,
}

impl Flag {
    pub(super) fn named(column: &str) -> Option<Self> {
        if column.eq_ignore_ascii_case("userAccountControl") {
            return Some(Self::Bits);
        }

        // Admin consoles add remarks, as in "Status [READ ONLY]".
        let title = column.split(['(', '[']).next().unwrap_or_default();
        let mut words = field_words(title);
        words.retain(|word| !is_in(FILLERS, word));
        let name = words.concat();

        // In a name such as `isactive`, "is" is no word of its own.
        let names = [Some(name.as_str()), name.strip_prefix("is")];
        let is_named = |stems, ending| {
            names
                .iter()
                .flatten()
                .filter_map(|name| name.strip_suffix(ending))
                .any(|stem| is_in(stems, stem))
        };

        let kinds = [
            (ENABLED, "", Self::Enabled),
            (DISABLED, "", Self::Disabled),
            (DISABLED, "at", Self::DisabledSince),
            (DISABLED, "on", Self::DisabledSince),
            (DISABLED, "date", Self::DisabledSince),
            (DISABLED, "until", Self::DisabledUntil),
            (DISABLED, "end", Self::DisabledUntil),
            (STATUS, "", Self::Status),
        ];
        kinds
            .into_iter()
            .find(|(stems, ending, _)| is_named(stems, *ending))
            .map(|(.., flag)| flag)
    }

    /// Whether this value bars the user, or `None` if it cannot be read.
    pub(super) fn disables(self, value: &str) -> Option<bool> {
        let word = field_words(value).concat();
        if value.trim().is_empty() || word == "null" {
            return Some(false);
        }

        match self {
            Self::Enabled | Self::Disabled => self.word_disables(&word),
            Self::DisabledSince | Self::DisabledUntil if is_in(MISSING, &word) => Some(false),
            Self::DisabledSince => Some(word != "never" && !is_zero_time(value)),
            Self::DisabledUntil => match latest_time(value) {
                Some(end) => Some(end > Utc::now()),
                // A ban whose end cannot be read goes on.
                None => Some(true),
            },
            Self::Status => Some(is_in(DISABLED, &word) || is_in("0 false", &word)),
            Self::Bits => {
                let bits: u32 = word.parse().ok()?;
                Some(bits & 2 != 0)
            }
        }
    }

    /// A state such as "locked" means the same in any column. A yes or a no depends on the column.
    fn word_disables(self, word: &str) -> Option<bool> {
        if is_in(ENABLED, word) {
            Some(false)
        } else if is_in(DISABLED, word) {
            Some(true)
        } else if is_in(YES, word) {
            Some(self == Self::Disabled)
        } else if is_in(NO, word) {
            Some(self == Self::Enabled)
        } else {
            None
        }
    }
}

/// The latest moment that the text can mean. Databases write the part after the date in many ways.
fn latest_time(value: &str) -> Option<Time> {
    let value = value.trim();
    if let Some(time) = parse_time(value) {
        return Some(time);
    }

    let day = parse_time(value.get(.."2000-01-01".len())?)?;
    // By then, that day has ended in every time zone.
    day.checked_add_signed(TimeDelta::hours(36))
}

/// What programs write for "no time": the year 1 in Go and .NET, 1899 in Delphi, and 1970 in Unix.
fn is_zero_time(value: &str) -> bool {
    latest_time(value).is_some_and(|time| time.year() <= 1970)
}

//! Recognises the password hashes of any system by their form.

/// How hashes start in crypt(3) and PHP, Django, Werkzeug, LDAP and Spring, PostgreSQL, and
/// ASP.NET Identity.
const HASH_STARTS: &str = "$2$ $2a$ $2b$ $2x$ $2y$ $1$ $5$ $6$ $7$ $y$ $gy$ $apr1$ $P$ $H$ $S$ \
    $wp$ $sha $md5 $argon2 $scrypt $pbkdf2 $bcrypt pbkdf2 U$S$ U$P$ U$H$ bcrypt$ bcrypt_sha256$ \
    argon2$ scrypt$ sha1$ sha256$ md5$ scrypt: {pkcs5 {sha {ssha {md5 {smd5 {crypt} {pbkdf2 \
    {bcrypt} {argon2 {scrypt SCRAM-SHA- AQAAAA";
const SHORTEST_HASH: usize = 26;

pub(super) fn is_like_hash(text: &str) -> bool {
    // As MySQL and an older PostgreSQL store them.
    if is_hex_after(text, "*", 40) || is_hex_after(text, "md5", 32) {
        return true;
    }

    text.len() >= SHORTEST_HASH && (has_known_start(text) || has_rounds_and_digest(text))
}

fn is_hex_after(text: &str, start: &str, digits: usize) -> bool {
    text.strip_prefix(start)
        .is_some_and(|rest| rest.len() == digits && is_hex(rest))
}

fn has_known_start(text: &str) -> bool {
    HASH_STARTS.split(' ').any(|known| {
        let start = text.get(..known.len());
        start.is_some_and(|start| start.eq_ignore_ascii_case(known))
    })
}

/// Hand-made formats such as `sha256:1000:SALT:DIGEST`.
fn has_rounds_and_digest(text: &str) -> bool {
    let parts: Vec<_> = text.split([':', '$']).collect();

    parts.len() >= 3
        && parts.iter().all(|part| is_encoded(part))
        && parts.iter().any(|part| is_like_rounds(part))
        && parts.last().is_some_and(|last| is_like_digest(last))
}

fn is_encoded(text: &str) -> bool {
    text.chars()
        .all(|c| c.is_ascii_alphanumeric() || "+/=._-".contains(c))
}

fn is_like_rounds(text: &str) -> bool {
    text.parse::<u32>().is_ok_and(|rounds| rounds >= 1_000)
}

/// Hex or base64, unlike a UUID or words with hyphens between them.
fn is_like_digest(text: &str) -> bool {
    if is_hex(text) && text.len() >= 32 {
        return true;
    }

    let has_both_cases = text.contains(char::is_uppercase) && text.contains(char::is_lowercase);
    let is_like_words = text.contains(['-', '.', '_']) && !text.contains(char::is_numeric);
    has_both_cases && !is_like_words && text.len() >= 16
}

fn is_hex(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

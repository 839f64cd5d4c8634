//! What `checks/fuzz` asserts of the parsers beside this file.

use ldap3::asn1::parse_tag;

use crate::entry::Entry;
use crate::transport::read_agreement;

/// Any reply can be read. StartTLS is never agreed to with bytes left over.
pub fn ldap_reply(reply: &[u8]) {
    if read_agreement(reply) == Some(true) {
        assert_eq!(read_agreement(&[reply, b"0"].concat()), Some(false));
    }

    let tag = parse_tag(reply).ok().map(|(_, tag)| tag);
    let Some(entry) = tag.and_then(Entry::parse) else {
        return;
    };

    entry.number("userAccountControl");
    if let Ok(groups) = entry.dns("memberOf") {
        assert_eq!(groups.len(), entry.values("memberOf").len());
    }
}

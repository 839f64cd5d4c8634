//! An entry of a search, as the server has sent it.
//!
//! ldap3's own reader panics on a malformed one, and keeps a binary value in one of two places,
//! depending on whether it happens to be UTF-8.

use ems_config::Dn;
use ldap3::asn1::StructureTag;

pub(crate) struct Entry {
    pub(crate) dn: String,
    attributes: Vec<(String, Vec<Vec<u8>>)>,
}

impl Entry {
    pub(crate) fn parse(tag: StructureTag) -> Option<Self> {
        let (dn, attributes) = name_and_list(tag)?;

        let attributes = attributes.into_iter().map(|attribute| {
            let (name, values) = name_and_list(attribute)?;
            let values = values.into_iter().map(StructureTag::expect_primitive);
            Some((name, values.collect::<Option<_>>()?))
        });

        let attributes = attributes.collect::<Option<_>>()?;
        Some(Self { dn, attributes })
    }

    pub(crate) fn values(&self, attribute: &str) -> &[Vec<u8>] {
        let mut all = self.attributes.iter();
        let found = all.find(|(name, _)| name.eq_ignore_ascii_case(attribute));
        found.map_or(&[], |(_, values)| values)
    }

    pub(crate) fn texts(&self, attribute: &str) -> impl Iterator<Item = &str> {
        let values = self.values(attribute).iter();
        values.filter_map(|value| str::from_utf8(value).ok())
    }

    pub(crate) fn text(&self, attribute: &str) -> Option<&str> {
        self.texts(attribute).next()
    }

    pub(crate) fn number(&self, attribute: &str) -> Option<i64> {
        self.text(attribute)?.parse().ok()
    }

    /// The error is the cause why they are not all here.
    pub(crate) fn dns(&self, attribute: &str) -> Result<Vec<Dn>, &'static str> {
        // Past 1,500 values, Active Directory sends a part, under a name like this.
        let partial = format!("{attribute};range=").to_ascii_lowercase();
        let mut names = self.attributes.iter().map(|(name, _)| name);
        if names.any(|name| name.to_ascii_lowercase().starts_with(&partial)) {
            return Err("has more values than the server sends at once");
        }

        let parse = |value: &Vec<u8>| Dn::parse(str::from_utf8(value).ok()?);
        let parsed: Option<_> = self.values(attribute).iter().map(parse).collect();
        parsed.ok_or("has a value that is not a DN")
    }
}

fn name_and_list(tag: StructureTag) -> Option<(String, Vec<StructureTag>)> {
    let mut parts = tag.expect_constructed()?.into_iter();

    let name = String::from_utf8(parts.next()?.expect_primitive()?).ok()?;
    Some((name, parts.next()?.expect_constructed()?))
}

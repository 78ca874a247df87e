//! An entry from an LDAP search. It is read here, since `ldap3`'s own reader panics on malformed data.

use ldap3::ResultEntry;

/// An entry's distinguished name and attributes.
pub(super) struct LdapEntry {
    pub(super) dn: String,
    attributes: Vec<LdapAttribute>,
}

struct LdapAttribute {
    name: Vec<u8>,
    values: Vec<Vec<u8>>,
}

impl LdapEntry {
    /// Reads a `SearchResultEntry` (RFC 4511, section 4.5.2), or returns `None` if it is malformed.
    pub(super) fn read(entry: ResultEntry) -> Option<Self> {
        let mut parts = entry.0.expect_constructed()?.into_iter();
        let dn = String::from_utf8(parts.next()?.expect_primitive()?).ok()?;
        let mut attributes = Vec::new();
        for attribute in parts.next()?.expect_constructed()? {
            let mut parts = attribute.expect_constructed()?.into_iter();
            let name = parts.next()?.expect_primitive()?;
            let values = parts.next()?.expect_constructed()?.into_iter().map(|value| value.expect_primitive());
            attributes.push(LdapAttribute { name, values: values.collect::<Option<_>>()? });
        }
        Some(Self { dn, attributes })
    }

    /// Returns the values of an attribute, whose name may be in any letter case.
    pub(super) fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a [u8]> {
        let named = self.attributes.iter().filter(|attribute| attribute.name.eq_ignore_ascii_case(name.as_bytes()));
        named.flat_map(|attribute| &attribute.values).map(Vec::as_slice)
    }

    /// Returns those values of an attribute that are UTF-8.
    pub(super) fn texts<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.values(name).filter_map(|value| str::from_utf8(value).ok())
    }

    /// Returns an attribute's first value, if that is UTF-8.
    pub(super) fn text<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        self.texts(name).next()
    }

    /// Returns an attribute's first value, if that is a number.
    pub(super) fn integer(&self, name: &str) -> Option<u64> {
        self.text(name)?.parse().ok()
    }
}

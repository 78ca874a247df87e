//! Keys in XML: the federation metadata of AD FS or Entra ID, and what .NET's `RSA.ToXmlString` writes.

use der::Encode;
use der::asn1::UintRef;
use roxmltree::{Document, Node, ParsingOptions};
use zeroize::Zeroizing;

use super::error::KeyFileError;
use crate::validator::encoding::from_any_base64;
use crate::validator::pki::certificate::Certificate;

/// These limits leave room for metadata that lists a thousand claim types.
const MAX_SIZE: usize = 512 << 10;
const MAX_NODES: u32 = 20_000;
const MAX_DEPTH: usize = 32;
/// The parser compares attributes in pairs, and namespaces too. These two are counted in the text, before it runs.
const MAX_ATTRIBUTES: usize = 8_000;
const MAX_NAMESPACES: usize = 1_500;

/// The elements of an `RSAKeyValue`, in the order of PKCS#1. A public key has only the first two.
const RSA_NUMBERS: [&str; 8] = ["Modulus", "Exponent", "D", "P", "Q", "DP", "DQ", "InverseQ"];

/// What an XML file holds.
pub(super) enum XmlKeys {
    SigningCertificates(Vec<Certificate>),
    /// In PKCS#1.
    PrivateKey(Zeroizing<Vec<u8>>),
    /// In PKCS#1.
    PublicKey(Vec<u8>),
}

/// Whether the text means to be federation metadata, well-formed or not.
pub(super) fn is_federation_metadata(text: &str) -> bool {
    // A note above a PEM block may quote the document that it came from.
    let is_xml = text.trim_start().starts_with('<') || (text.contains('<') && !text.contains("-----BEGIN"));
    is_xml && (text.contains("EntityDescriptor") || text.contains("EntitiesDescriptor"))
}

/// Whether the text means to be one of the two kinds.
pub(super) fn is_known(text: &str) -> bool {
    is_federation_metadata(text) || (text.contains('<') && text.contains("RSAKeyValue"))
}

pub(super) fn read(text: &str) -> Result<XmlKeys, KeyFileError> {
    let document = parse(text.trim())?;
    let root = document.root_element();
    match name(root) {
        "RSAKeyValue" => rsa_key(root),
        "EntityDescriptor" | "EntitiesDescriptor" => signing_certificates(root).map(XmlKeys::SigningCertificates),
        _ => Err(KeyFileError::Unknown),
    }
}

fn parse(text: &str) -> Result<Document<'_>, KeyFileError> {
    let count = |word| text.matches(word).count();
    if text.len() > MAX_SIZE || count("=") > MAX_ATTRIBUTES || count("xmlns") > MAX_NAMESPACES {
        return Err(KeyFileError::LargeXml);
    }
    if text.contains("<!DOCTYPE") {
        return Err(KeyFileError::Dtd);
    }
    let options = ParsingOptions { allow_dtd: false, nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    // The parser's own messages quote the text, which may be a private key.
    let document = Document::parse_with_options(text, options).map_err(|error| match error {
        roxmltree::Error::NodesLimitReached => KeyFileError::LargeXml,
        roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream => KeyFileError::CutShort,
        _ => KeyFileError::MalformedXml { line: error.pos().row },
    })?;
    if document.descendants().any(|node| node.ancestors().nth(MAX_DEPTH).is_some()) {
        return Err(KeyFileError::LargeXml);
    }
    Ok(document)
}

fn rsa_key(root: Node<'_, '_>) -> Result<XmlKeys, KeyFileError> {
    let is_private = children(root, "D").next().is_some();
    let names = RSA_NUMBERS.iter().take(if is_private { RSA_NUMBERS.len() } else { 2 });
    let numbers: Option<Vec<_>> = names.map(|name| children(root, name).next().and_then(content)).collect();
    let numbers = numbers.ok_or(KeyFileError::IncompleteRsaKey)?;
    let version = is_private.then_some(&[0][..]);
    let integers = version.into_iter().chain(numbers.iter().map(|number| number.as_slice())).map(UintRef::new);
    let der = integers.collect::<der::Result<Vec<_>>>().and_then(|integers| integers.to_der());
    let der = der.map_err(|_| KeyFileError::IncompleteRsaKey)?;
    Ok(if is_private { XmlKeys::PrivateKey(Zeroizing::new(der)) } else { XmlKeys::PublicKey(der) })
}

/// The certificates with which the one entity signs tokens (SAML 2.0 Metadata, 2.4.1.1).
/// The document's own signature is not verified, and its certificate not taken: the file is trusted as a `.cer` is.
fn signing_certificates(root: Node<'_, '_>) -> Result<Vec<Certificate>, KeyFileError> {
    if root.descendants().filter(|node| name(*node) == "EntityDescriptor").count() > 1 {
        return Err(KeyFileError::SeveralEntities);
    }
    let entity = children(root, "EntityDescriptor").next().unwrap_or(root);
    let roles = entity.children().filter(|role| issues_tokens(*role));
    // A copy of only a part of a document has its keys directly under the entity.
    let is_role = |node| name(node).ends_with("Descriptor") && name(node) != "KeyDescriptor";
    let without_roles = Some(entity).filter(|entity| !entity.children().any(is_role));
    let descriptors = roles.chain(without_roles).flat_map(|role| children(role, "KeyDescriptor"));
    // A key with no `use` serves for both signing and encryption.
    let signing =
        descriptors.filter(|key| key.attributes().all(|other| other.name() != "use" || other.value() == "signing"));
    let holders =
        signing.flat_map(|key| children(key, "KeyInfo").flat_map(|info| children(info, "X509Data")).chain([key]));
    let certificates: Option<Vec<_>> = holders
        .flat_map(|data| children(data, "X509Certificate"))
        .map(|node| Certificate::parse(&content(node)?))
        .collect();
    match certificates {
        None => Err(KeyFileError::DamagedMetadata),
        Some(all) if all.is_empty() => Err(KeyFileError::NoSigningCertificate),
        Some(all) => Ok(all),
    }
}

/// In its other roles an entity takes tokens, and its keys there sign only requests.
fn issues_tokens(role: Node<'_, '_>) -> bool {
    let kind = role.attributes().find(|attribute| attribute.name() == "type");
    match name(role) {
        "IDPSSODescriptor" => true,
        "RoleDescriptor" => kind.is_some_and(|kind| kind.value().ends_with("SecurityTokenServiceType")),
        _ => false,
    }
}

/// An element's name without its namespace, which a copy of a part of a document loses.
fn name<'a>(node: Node<'a, '_>) -> &'a str {
    node.tag_name().name()
}

fn children<'a, 'text>(parent: Node<'a, 'text>, wanted: &'a str) -> impl Iterator<Item = Node<'a, 'text>> {
    parent.children().filter(move |child| name(*child) == wanted)
}

/// Decodes an element's base64.
fn content(element: Node<'_, '_>) -> Option<Zeroizing<Vec<u8>>> {
    let pieces = element.children().filter(Node::is_text).filter_map(|piece| piece.text());
    from_any_base64(&Zeroizing::new(pieces.collect::<String>())).filter(|bytes| !bytes.is_empty()).map(Zeroizing::new)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn error(inside: &str) -> Option<KeyFileError> {
        read(&format!("<EntityDescriptor>{inside}</EntityDescriptor>")).err()
    }

    #[test]
    fn size_depth_and_work_are_bounded() {
        let nested = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
        let attributes: String = (0..=MAX_ATTRIBUTES).map(|index| format!(" a{index}=''")).collect();
        assert_eq!(error(&nested(10)), Some(KeyFileError::NoSigningCertificate));
        for inside in [
            nested(MAX_DEPTH),
            nested(70_000),
            "<a/>".repeat(20_000),
            "<a xmlns='b'/>".repeat(MAX_NAMESPACES + 1),
            " ".repeat(MAX_SIZE),
            format!("<a{attributes}/>"),
        ] {
            assert_eq!(error(&inside), Some(KeyFileError::LargeXml));
        }
    }

    #[test]
    fn a_dtd_is_refused_even_if_it_is_empty() {
        for dtd in ["<!DOCTYPE a>", "<!DOCTYPE a [<!ENTITY b 'c'>]>", "<!DOCTYPE a SYSTEM 'a.dtd'>"] {
            assert_eq!(read(&format!("{dtd}<RSAKeyValue/>")).err(), Some(KeyFileError::Dtd));
        }
    }

    #[test]
    fn a_private_key_needs_all_its_numbers() {
        let public = "<Modulus>gAE=</Modulus><Exponent>AQAB</Exponent>";
        let key = read(&format!("<RSAKeyValue>{public}</RSAKeyValue>"));
        assert!(matches!(key, Ok(XmlKeys::PublicKey(der)) if der == [0x30, 10, 2, 3, 0, 0x80, 1, 2, 3, 1, 0, 1]));
        let key = read(&format!("<RSAKeyValue>{public}<D>AQAB</D></RSAKeyValue>"));
        assert_eq!(key.err(), Some(KeyFileError::IncompleteRsaKey));
    }
}

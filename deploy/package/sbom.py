"""Describes the program in CycloneDX, with that project's own library."""

import uuid
from datetime import datetime

from crates import Crate, compiler
from cyclonedx.model import ExternalReference, ExternalReferenceType, HashAlgorithm, HashType, Property, XsUri
from cyclonedx.model.bom import Bom
from cyclonedx.model.component import Component, ComponentType
from cyclonedx.model.license import LicenseExpression
from cyclonedx.output.json import JsonV1Dot5
from cyclonedx.schema import SchemaVersion
from cyclonedx.validation.json import JsonStrictValidator
from packageurl import PackageURL


def document(project: Crate, crates: list[Crate], features: str, sha256: str, time: datetime) -> str:
    """The bill of materials of the program with this hash, as JSON that the schema has accepted."""
    program = Component(
        type=ComponentType.APPLICATION,
        bom_ref=project.id,
        name=project.name,
        version=project.version,
        hashes=[HashType(alg=HashAlgorithm.SHA_256, content=sha256)],
        properties=[
            Property(name="realmgate:target", value=compiler("host")),
            Property(name="realmgate:features", value=features),
        ],
    )
    standard_library = Component(
        bom_ref="rust-std",
        name="rust-std",
        version=compiler("release"),
        description="Rust's standard library",
        licenses=[LicenseExpression("MIT OR Apache-2.0")],
    )
    libraries = {crate.id: _library(crate) for crate in crates}
    # Derived and not random, so that one program always gives the same bytes.
    serial_number = uuid.uuid5(uuid.NAMESPACE_OID, sha256)
    bom = Bom(components=[standard_library, *libraries.values()], serial_number=serial_number)
    bom.metadata.component = program
    bom.metadata.timestamp = time
    bom.register_dependency(program, [standard_library, *(libraries[name] for name in project.dependencies)])
    for crate in crates:
        bom.register_dependency(libraries[crate.id], [libraries[name] for name in crate.dependencies])

    text = JsonV1Dot5(bom).output_as_string(indent=2)
    if error := JsonStrictValidator(SchemaVersion.V1_5).validate_str(text):
        raise SystemExit(f"the SBOM does not fit CycloneDX's schema: {error}")
    return text + "\n"


def _library(crate: Crate) -> Component:
    library = Component(
        bom_ref=crate.id,
        name=crate.name,
        version=crate.version,
        purl=PackageURL(type="cargo", name=crate.name, version=crate.version),
    )
    if crate.licence:
        library.licenses.add(LicenseExpression(crate.licence))
    if crate.checksum:
        library.hashes.add(HashType(alg=HashAlgorithm.SHA_256, content=crate.checksum))
    if crate.repository:
        library.external_references.add(ExternalReference(type=ExternalReferenceType.VCS, url=XsUri(crate.repository)))
    return library

#!/usr/bin/env bash
# Packs a program built from this checkout as a tarball and, where there is dpkg, as a Debian package.
# Its SBOM and third-party licences go into both, and beside them.
# Usage: build.sh PROGRAM FOLDER
set -euo pipefail
umask 022
[ $# = 2 ] || { echo "usage: build.sh PROGRAM FOLDER" >&2; exit 2; }
program=$(realpath -e "$1")
mkdir -p "$2"
out=$(realpath "$2")
cd "$(dirname "$0")/../.."
tests/tools/install.sh dist
version=$("$program" --version | cut -d' ' -f2)
# With the times fixed, one program always gives the same bytes.
: "${SOURCE_DATE_EPOCH:=$(git log -1 --format=%ct 2>/dev/null || date +%s)}"
export SOURCE_DATE_EPOCH
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
root=$stage/root
usr=$root/usr
doc=$usr/share/doc/realmgate
kerberos=$(readelf -d "$program" | sed -n 's/.*libgssapi_krb5.*/yes/p')

lay_out() {
    install -D -s "$program" "$usr/bin/realmgate"
    "$program" manuals "$usr/share"
    gzip -9n "$usr"/share/man/man1/*.1
    install -D -m 644 -t "$usr/lib/systemd/system" deploy/systemd/realmgate.{service,socket}
    install -D -m 644 -t "$doc" README.md SECURITY.md
    # By name, since someone who has tried an example may have left a key beside it.
    find docs conf deploy -type f -not -path 'deploy/package/*' \
        -regex '.*\(\.\(md\|png\|toml\|ya?ml\|json\|tpl\|conf\|ps1\)\|/Caddyfile\|/Dockerfile\)' \
        -exec install -D -m 644 {} "$doc/{}" \;
}

third_party() {
    local name
    target/tools/sbom/bin/python -B deploy/package/third_party.py --features "server${kerberos:+,kerberos}" \
        "$usr/bin/realmgate" "$doc"
    for name in sbom.cdx.json third-party-licenses.txt; do
        cp "$doc/$name" "$out/realmgate-$version-$name"
        made+=("realmgate-$version-$name")
    done
}

tarball() {
    local name
    name=realmgate-$version-$(uname -m)-linux
    tar -C "$root" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" \
        --transform "s,^usr,$name," -c usr | gzip -n >"$out/$name.tar.gz"
    made+=("$name.tar.gz")
}

# Debian wants a changelog and a copyright file in every package.
debian_documents() {
    install -m 644 deploy/package/copyright "$doc/"
    gzip -9n >"$doc/changelog.gz" <<END
realmgate (${version/-/\~}) unstable; urgency=medium

  * Version $version. See docs/upgrading.md for what has changed.

 -- ${MAINTAINER:-Realmgate <>}  $(date -u -R -d "@$SOURCE_DATE_EPOCH")
END
    install -D -m 644 deploy/package/lintian-overrides "$usr/share/lintian/overrides/realmgate"
    [ -n "${MAINTAINER:-}" ] || cat deploy/package/lintian-overrides-no-maintainer >>"$usr/share/lintian/overrides/realmgate"
}

debian() {
    local architecture name glibc
    architecture=$(dpkg --print-architecture)
    # To dpkg, only a tilde sorts a pre-release before its release.
    name=realmgate_${version/-/\~}_$architecture.deb
    glibc=$(readelf -V "$program" | sed -n 's/.*Name: GLIBC_\([0-9.]\+\).*/\1/p' | sort -V | tail -1)
    debian_documents
    # Debian's zsh and Debian 12's tools look in these places.
    mv "$usr/share/zsh/site-functions" "$usr/share/zsh/vendor-completions"
    mv "$usr/lib" "$root/lib"
    install -D -m 644 -t "$root/etc/realmgate" deploy/systemd/realmgate.toml
    install -D -t "$root/DEBIAN" deploy/package/{postinst,prerm,postrm}
    install -D -m 644 deploy/package/logrotate "$root/etc/logrotate.d/realmgate"
    printf '%s\n' /etc/logrotate.d/realmgate /etc/realmgate/realmgate.toml >"$root/DEBIAN/conffiles"
    (cd "$root" && find lib usr -type f -exec md5sum {} + | LC_ALL=C sort -k2 >DEBIAN/md5sums)
    cat >"$root/DEBIAN/control" <<END
Package: realmgate
Version: ${version/-/\~}
Architecture: $architecture
Maintainer: ${MAINTAINER:-Realmgate}
Installed-Size: $(du -sk --apparent-size "$root" | cut -f1)
Depends: ${glibc:+libc6 (>= $glibc), libgcc-s1, }${kerberos:+libgssapi-krb5-2, }passwd
Recommends: ca-certificates, logrotate
Section: net
Priority: optional
Description: authentication gateway for SharePoint-style server-to-server tokens
 Realmgate checks each request's token, limits whom an app may speak for, and
 forwards the request with identity headers.
END
    find "$root" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
    dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$out/$name" >/dev/null
    made+=("$name")
}

made=()
lay_out
third_party
tarball
if command -v dpkg-deb >/dev/null; then debian; else echo "dpkg-deb is missing, so there is no Debian package." >&2; fi
(cd "$out" && sha256sum "${made[@]}" | tee SHA256SUMS)

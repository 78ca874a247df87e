#Requires -Version 5.1
<#
.SYNOPSIS
Exports what a SharePoint farm or an Exchange organization trusts, for `realmgate init --from`.

.DESCRIPTION
Run it in the SharePoint or the Exchange Management Shell. It changes nothing. It writes the realm, the URLs, the token
issuers with their public certificates, and the names of apps. It never reads a private key.

.PARAMETER Path
The file to write. It is never overwritten.

.PARAMETER Product
SharePoint or Exchange. By default it is the one whose commands this shell has.

.PARAMETER SkipApps
Leaves out the names of SharePoint's apps. Finding them opens every web, which can take long on a large farm.

.EXAMPLE
.\Export-RealmgateTrust.ps1 -Path farm.json
#>
[CmdletBinding()]
param(
    [string] $Path = 'farm.json',
    [ValidateSet('SharePoint', 'Exchange')] [string] $Product,
    [switch] $SkipApps
)

$ErrorActionPreference = 'Stop'

function Test-Command([string] $Name) {
    [bool] (Get-Command $Name -ErrorAction SilentlyContinue)
}

# RawData is the public certificate alone, whether or not this machine has its key.
function ConvertTo-Base64Certificate([object[]] $Certificates) {
    $Certificates | ForEach-Object { $_ } | Where-Object { $_ } | ForEach-Object {
        if ($_ -is [string]) { $_ } else { [Convert]::ToBase64String($_.RawData) }
    } | Select-Object -Unique
}

function ConvertTo-Issuer([string] $Name, [string] $Id, [bool] $IsBroker, [object[]] $Certificates, [string] $Metadata) {
    [ordered] @{
        name         = $Name
        id           = $Id
        trust_broker = $IsBroker
        certificates = [string[]] @(ConvertTo-Base64Certificate $Certificates)
        metadata     = if ($Metadata) { $Metadata } else { $null }
    }
}

# Get-SPAppPrincipal cannot list apps, so their names come from where they are installed.
function Get-SharePointApp([object] $Site) {
    try {
        foreach ($web in $Site.AllWebs) {
            try {
                Get-SPAppInstance -Web $web | Where-Object { $_.AppPrincipalId } | ForEach-Object {
                    [pscustomobject] @{ id = ([string] $_.AppPrincipalId -replace '^.*\||@.*$'); name = [string] $_.Title }
                }
            }
            finally { if ($web -is [IDisposable]) { $web.Dispose() } }
        }
    }
    catch { Write-Warning "The apps of $($Site.Url) cannot be read, so they will have no names: $_" }
}

function Get-SharePointTrust([bool] $WithApps) {
    $realm = [string] (Get-SPAuthenticationRealm)
    $issuers = @(Get-SPTrustedSecurityTokenIssuer | ForEach-Object {
            $certificates = @($_.SigningCertificate) + @($_.AdditionalSigningCertificates)
            ConvertTo-Issuer $_.Name $_.RegisteredIssuerName (-not $_.IsSelfIssuer) $certificates $_.MetadataEndPoint
        })

    # A farm also trusts the tokens that it signs itself.
    try {
        $service = Get-SPSecurityTokenServiceConfig
        $id = if ($service.NameIdentifier) { $service.NameIdentifier } else { "00000003-0000-0ff1-ce00-000000000000@$realm" }
        $issuers += ConvertTo-Issuer 'This farm' $id $true @($service.LocalLoginProvider.SigningCertificate) ''
    }
    catch { Write-Warning "The farm's own signing certificate cannot be read, so its own tokens will be refused: $_" }

    # Host-named site collections are not among the alternate URLs.
    $urls = @(Get-SPAlternateURL | ForEach-Object { $_.IncomingUrl; $_.PublicUrl })
    $apps = @()
    try {
        foreach ($site in Get-SPSite -Limit All) {
            try {
                if ($site.HostHeaderIsSiteName) { $urls += $site.Url }
                if ($WithApps) { $apps += @(Get-SharePointApp $site) }
            }
            finally { if ($site -is [IDisposable]) { $site.Dispose() } }
        }
    }
    catch { Write-Warning "The site collections cannot be listed, so host-named ones and the names of apps are missing: $_" }

    $domains = @()
    try { $domains = @(Get-SPAppDomain) }
    catch { Write-Warning "The farm has no app domain that can be read: $_" }

    @{ realm = $realm; urls = $urls; domains = $domains; issuers = $issuers; apps = $apps }
}

# Without a realm of its own, Exchange answers for its default accepted domain.
function Get-ExchangeTrust {
    $config = Get-AuthConfig
    $realm = [string] $config.Realm
    if (-not $realm) { $realm = [string] (Get-AcceptedDomain | Where-Object { $_.Default } | Select-Object -First 1).DomainName }

    $qualify = { param([string] $Id, [string] $Of) if ($Of) { "$Id@$Of" } else { "$Id@*" } }
    $issuers = @(Get-AuthServer | Where-Object { $_.Enabled -and $_.IssuerIdentifier } | ForEach-Object {
            ConvertTo-Issuer $_.Name (& $qualify $_.IssuerIdentifier $_.Realm) $true $_.CertificateStrings $_.AuthMetadataUrl
        })
    $partners = @(Get-PartnerApplication | Where-Object { $_.Enabled })
    $issuers += @($partners | Where-Object { -not $_.UseAuthServer } | ForEach-Object {
            $id = if ($_.IssuerIdentifier) { $_.IssuerIdentifier } else { & $qualify $_.ApplicationIdentifier $_.Realm }
            ConvertTo-Issuer $_.Name $id $false $_.CertificateStrings $_.AuthMetadataUrl
        })

    # Exchange also trusts the tokens that it signs itself.
    try {
        $thumbprints = @($config.CurrentCertificateThumbprint, $config.NextCertificateThumbprint) | Where-Object { $_ }
        $own = @($thumbprints | ForEach-Object { Get-ExchangeCertificate -Thumbprint $_ })
        $issuers += ConvertTo-Issuer 'This organization' "$($config.ServiceName)@$realm" $false $own ''
    }
    catch { Write-Warning "Exchange's own signing certificate cannot be read, so its own tokens will be refused: $_" }

    $urls = @(Get-WebServicesVirtualDirectory -ADPropertiesOnly | ForEach-Object { $_.InternalUrl; $_.ExternalUrl })
    try { $urls += @(Get-ClientAccessService | ForEach-Object { $_.AutoDiscoverServiceInternalUri }) }
    catch { Write-Warning "The Autodiscover URLs cannot be read: $_" }

    $apps = @($partners | ForEach-Object { [pscustomobject] @{ id = [string] $_.ApplicationIdentifier; name = [string] $_.Name } })
    @{ realm = $realm; urls = $urls; domains = @(); issuers = $issuers; apps = $apps }
}

function Select-Text([object[]] $Values) {
    $Values | Where-Object { $_ } | ForEach-Object { [string] $_ } | Select-Object -Unique
}

$file = $ExecutionContext.SessionState.Path.GetUnresolvedProviderPathFromPSPath($Path)
if (Test-Path -LiteralPath $file) { throw "$file exists already, and is never overwritten. Name another with -Path." }

if (-not $Product) {
    if (Test-Command Get-SPAuthenticationRealm) { $Product = 'SharePoint' }
    elseif (Test-Command Get-AuthConfig) { $Product = 'Exchange' }
    else { throw 'This shell has neither the SharePoint nor the Exchange commands. Run the script in the Management Shell of one.' }
}
$trust = if ($Product -eq 'SharePoint') { Get-SharePointTrust (-not $SkipApps) } else { Get-ExchangeTrust }

$export = [ordered] @{
    version     = 1
    product     = $Product.ToLowerInvariant()
    realm       = $trust.realm
    urls        = [string[]] @(Select-Text $trust.urls)
    app_domains = [string[]] @(Select-Text $trust.domains)
    issuers     = @($trust.issuers)
    apps        = @($trust.apps | Sort-Object id -Unique)
}
[IO.File]::WriteAllText($file, (ConvertTo-Json $export -Depth 5), (New-Object Text.UTF8Encoding $false))
"Wrote $file, with $($export.issuers.Count) issuer(s). On the gateway, run: realmgate init DIR --from $(Split-Path $file -Leaf) --backend URL"

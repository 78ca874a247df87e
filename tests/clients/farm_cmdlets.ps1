# Runs the export script with stand-ins for the commands of SharePoint or Exchange.
param([string] $Script, [string] $Product, [string] $Realm, [string] $Issuer, [string] $App)

function Read-Certificate([string] $Name) {
    [Security.Cryptography.X509Certificates.X509Certificate2]::CreateFromPemFile("$PWD/$Name.cer", "$PWD/$Name.key")
}

if ($Product -eq 'SharePoint') {
    function Get-SPAuthenticationRealm { $Realm.ToUpper() }
    function Get-SPTrustedSecurityTokenIssuer {
        [pscustomobject] @{ Name = 'High "trust" é'; RegisteredIssuerName = "$Issuer@$Realm"; IsSelfIssuer = $false; MetadataEndPoint = $null
            SigningCertificate = Read-Certificate issuer; AdditionalSigningCertificates = @(Read-Certificate next) }
        [pscustomobject] @{ Name = 'Workflow'; RegisteredIssuerName = '00000005-0000-0000-c000-000000000000@*'; IsSelfIssuer = $true
            MetadataEndPoint = [uri] 'http://wfm.example.test:12291/$SYSTEM/$Metadata/json/1'; SigningCertificate = Read-Certificate workflow; AdditionalSigningCertificates = $null }
    }
    function Get-SPSecurityTokenServiceConfig {
        [pscustomobject] @{ NameIdentifier = "00000003-0000-0ff1-ce00-000000000000@$Realm"; LocalLoginProvider = @{ SigningCertificate = Read-Certificate farm } }
    }
    function Get-SPAlternateURL { [pscustomobject] @{ IncomingUrl = 'http://wfe1:8080'; PublicUrl = 'https://sp.example.test' } }
    function Get-SPAppDomain { 'apps.example.test' }
    function Get-SPSite { [pscustomobject] @{ Url = 'https://hr.example.test'; HostHeaderIsSiteName = $true; AllWebs = 'root', 'team' } }
    function Get-SPAppInstance { [pscustomobject] @{ Title = 'Leave'; AppPrincipalId = "i:0i.t|ms.sp.ext|$App@$Realm" } }
}
else {
    function Get-AuthConfig { [pscustomobject] @{ Realm = $Realm; ServiceName = '00000002-0000-0ff1-ce00-000000000000'; CurrentCertificateThumbprint = 'AB' } }
    function Get-ExchangeCertificate { Read-Certificate farm }
    function Get-AuthServer {
        $certificate = [Convert]::ToBase64String((Read-Certificate issuer).RawData)
        [pscustomobject] @{ Name = 'ACS'; Enabled = $true; IssuerIdentifier = $Issuer; Realm = $Realm; CertificateStrings = @($certificate) }
        [pscustomobject] @{ Name = 'Retired'; Enabled = $false; IssuerIdentifier = 'retired'; Realm = $Realm; CertificateStrings = @($certificate) }
    }
    function Get-PartnerApplication { [pscustomobject] @{ Name = 'Leave'; Enabled = $true; ApplicationIdentifier = $App; UseAuthServer = $true } }
    function Get-WebServicesVirtualDirectory { [pscustomobject] @{ InternalUrl = [uri] 'https://sp.example.test/EWS/Exchange.asmx'; ExternalUrl = $null } }
    function Get-ClientAccessService { [pscustomobject] @{ AutoDiscoverServiceInternalUri = [uri] 'https://autodiscover.example.test/a.xml' } }
}
& $Script

//! The warning for a farm that gets tokens over plain HTTP.

use super::table::Table;
use crate::net::address::Address;

/// Warns that SharePoint refuses such tokens by default.
pub(crate) fn warn_of_oauth_over_http(table: &Table<'_>, address: &Address, offset: usize) {
    let cause = format!(
        "tokens go to {address} over plain HTTP, and SharePoint refuses them unless the farm has AllowOAuthOverHttp"
    );
    let remedy = "use https://; or on the farm run: $c = Get-SPSecurityTokenServiceConfig; $c.AllowOAuthOverHttp = $true; $c.Update()";
    table.report.warn(offset, cause, remedy);
}

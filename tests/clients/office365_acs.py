"""Reads a site's title as an ACS add-in, with Office365-REST-Python-Client, once for each secret on stdin.

The arguments are the site's URL, the token service's URL and the client id.
"""

import json
import sys

import loopback  # noqa: F401
from office365.runtime.auth.providers import acs_token_provider
from office365.sharepoint.client_context import ClientContext

site, service, client_id = sys.argv[1:]
# The library has no setting for the address.
acs_token_provider.get_login_authority = lambda environment: service

for secret in sys.stdin.read().split():
    context = ClientContext(site).with_client_credentials(client_id, secret)
    try:
        print(context.web.get().execute_query().title)
    except ValueError as error:
        print(json.loads(str(error))["error"])

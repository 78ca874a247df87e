"""Calls ensure_user with Office365-REST-Python-Client.

The site's URL and the login name are the arguments, and the token comes on stdin.
"""

import sys

import loopback  # noqa: F401
from office365.runtime.auth.token_response import TokenResponse
from office365.sharepoint.client_context import ClientContext

token = sys.stdin.read().strip()
context = ClientContext(sys.argv[1]).with_access_token(lambda: TokenResponse(access_token=token, token_type="Bearer"))
user = context.web.ensure_user(sys.argv[2]).execute_query()
print(user.id, user.title)

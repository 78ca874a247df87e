"""Reads a site's title with Office365-REST-Python-Client. The URL is the argument, and the token comes on stdin."""

import sys

import loopback  # noqa: F401
from office365.runtime.auth.token_response import TokenResponse
from office365.runtime.client_request_exception import ClientRequestException
from office365.sharepoint.client_context import ClientContext

token = sys.stdin.read().strip()
context = ClientContext(sys.argv[1]).with_access_token(lambda: TokenResponse(access_token=token, token_type="Bearer"))
try:
    print(context.web.get().execute_query().title)
except ClientRequestException as error:
    print(error.response.status_code, error.code)

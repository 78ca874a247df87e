"""Sends one batch with Office365-REST-Python-Client: a read, and a change.

The site's URL is the argument, and the token comes on stdin.
"""

import sys

import loopback  # noqa: F401
from office365.runtime.auth.token_response import TokenResponse
from office365.sharepoint.client_context import ClientContext

token = sys.stdin.read().strip()
context = ClientContext(sys.argv[1]).with_access_token(lambda: TokenResponse(access_token=token, token_type="Bearer"))
tasks = context.web.lists.get_by_title("Congés payés")
tasks.set_property("Description", "é").update()
tasks.items.filter("Title eq 'a b'").get()
context.execute_batch()
print("done")

"""Signs in with roadlib by password and by key, and prints the token replies from before and after a renewal.

The keys are in the working folder, and the password comes on stdin.
"""

import json
import sys

import loopback  # noqa: F401
from roadtools.roadlib.auth import Authentication
from roadtools.roadlib.deviceauth import DeviceAuthentication

authority, user, client, resource = sys.argv[1:]
auth = Authentication(tenant="adfs")
auth.authority = authority
auth.verify = "issuer.cer"
device = DeviceAuthentication(auth)
assert device.loadcert("laptop.cer", "laptop.key")
assert device.loadkey("transport.key", transport_only=True)
assert device.loadhellokey("jane.key")

replies = []
for signed_in in (device.get_prt_with_password(user, sys.stdin.read()), device.get_prt_with_hello_key(user)):
    device.setprt(signed_in["refresh_token"], signed_in["session_key"])
    replies.append(device.aad_brokerplugin_prt_auth(client, resource))
    renewed = device.renew_prt()
    assert renewed["refresh_token"] != signed_in["refresh_token"]
    device.setprt(renewed["refresh_token"], renewed["session_key"])
    replies.append(device.aad_brokerplugin_prt_auth(client, resource))
print(json.dumps(replies))

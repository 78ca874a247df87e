apiVersion: v2
name: realmgate
description: An authentication gateway for SharePoint-style server-to-server tokens
type: application
version: 0.2.0
appVersion: "0.2.0"

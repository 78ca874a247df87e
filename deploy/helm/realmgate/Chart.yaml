apiVersion: v2
name: realmgate
description: An authentication gateway for SharePoint-style server-to-server tokens
type: application
version: 0.1.0
appVersion: "0.1.0"

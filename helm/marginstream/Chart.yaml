apiVersion: v2
name: marginstream
description: Clearing-house margin (JSCC VaR and SPAN) for every account, streamed from Kafka
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.27.0-0"

apiVersion: v2
name: cdm-worker
description: Per-class drift monitoring on Kafka, at a false-alarm rate chosen beforehand
type: application
version: 0.3.0
appVersion: "0.3.0"
kubeVersion: ">=1.27.0-0"
keywords: [kafka, drift, monitoring]

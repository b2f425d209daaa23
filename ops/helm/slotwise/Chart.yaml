apiVersion: v2
name: slotwise
description: A sponsored-search market on a Kafka cluster that you already have
type: application
version: 0.3.0
appVersion: "0.3.0"

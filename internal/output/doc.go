// Package output holds no code. The packages below it take results to people and
// to other systems: rows defines the result tables, store keeps them in
// ClickHouse, ledger keeps reports whole across a crash, notify sends alerts,
// console shows results in a browser, and report, explain and dump print them.
// They share the wording of alerts, which is in alerttext.
//
// Code belongs here if it stores, sends or presents what the processors found. It
// does not analyse routes itself.
package output

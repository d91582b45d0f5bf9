PRAGMA application_id = 1279411016;
PRAGMA user_version = 1;
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE teams (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    folded_name TEXT NOT NULL UNIQUE,
    baseline INTEGER NOT NULL,
    token_hash TEXT UNIQUE
);
INSERT INTO teams VALUES(1,'Stored team','stored team',0,'a6507957947ba16d67f394806b965970ab17628aa30e436f77fa2ea3c72470de');
CREATE TABLE sessions (
    session_hash TEXT PRIMARY KEY,
    token_hash TEXT NOT NULL,
    expires TEXT NOT NULL
);
CREATE TABLE submissions (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    team INTEGER NOT NULL REFERENCES teams,
    phase TEXT NOT NULL,
    kind TEXT NOT NULL,
    file_name TEXT NOT NULL,
    sha256 TEXT NOT NULL,
    created TEXT NOT NULL,
    status TEXT NOT NULL DEFAULT 'queued',
    checked INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    report TEXT NOT NULL DEFAULT '{}',
    fault TEXT NOT NULL DEFAULT ''
);
INSERT INTO submissions VALUES(1,'2e6154b3e60b',1,'validation','masks','masks.zip','d842e6c406c9af5feff867a81ca8790ac2b1c9af8a546d02bcb122df0f7e0925','2026-12-24T11:41:01Z','scored',0,1,'{"files": [{"file": "a0.nii", "case": "a0", "status": "ok", "message": ""}, {"file": "b2.nii", "case": "b2", "status": "ok", "message": ""}], "scores": [{"region": "lesion", "metric": "dice", "mean": 0.775}, {"region": "lesion", "metric": "hd95", "mean": 2.0}], "failed_cases": 0}','');
CREATE TABLE boards (phase TEXT PRIMARY KEY, standings TEXT NOT NULL);
INSERT INTO boards VALUES('validation','{"columns": [{"metric": "dice", "label": "Dice", "unit": "", "higher_is_better": true, "digits": 3}, {"metric": "hd95", "label": "HD95", "unit": "mm", "higher_is_better": false, "digits": 1}], "ranked_by": ["Dice", "HD95"], "scheme": "rank-then-mean", "synthetic": false, "regions": [{"key": "lesion", "label": "lesion"}], "studies": [{"key": "", "label": "all studies"}], "sizes": [{"key": "", "label": "all sizes"}], "views": [{"region": {"key": "lesion", "label": "lesion"}, "study": {"key": "", "label": "all studies"}, "size": {"key": "", "label": "all sizes"}, "n_cases": 2, "n_subjects": 2, "rows": [{"name": "Stored team", "rank": 1, "rank_interval": null, "tied_ranks": [], "leading": true, "cells": [{"mean": 0.775, "low": null, "high": null, "best": false}, {"mean": 2.0, "low": null, "high": null, "best": false}], "failures": 0, "details": {"profile": null, "seconds": null, "seconds_per_case": null, "memory_mb": null, "checked": true, "training_known": true, "prompts": ""}}], "note": ""}]}');
CREATE TABLE terms (phase TEXT PRIMARY KEY, document TEXT NOT NULL);
INSERT INTO terms VALUES('validation','{"case a0": ["a0", "eb546e0fee92e4a29d48181ea899de0b06ad11941b15c85e6757d1978f91d1e0"], "case b2": ["b2", "70668227c98dc3820e633d89e20e1018049a9619379179ba1a42accfc4ab3e42"], "metrics": ["dice", "hd95"], "convention": "medpy", "regions": {}, "ignored labels": []}');
CREATE TABLE released (training_case TEXT PRIMARY KEY);
INSERT INTO released VALUES('a1');
INSERT INTO released VALUES('a2');
INSERT INTO released VALUES('b1');
INSERT INTO released VALUES('b3');
CREATE TABLE kv (queue text not null, key text not null, value blob not null, primary key(queue, key));
CREATE TABLE schedule (id integer not null primary key, queue text not null, data blob not null, timestamp real not null);
CREATE TABLE task (id integer not null primary key, queue text not null, data blob not null, priority real not null default 0.0);
CREATE TABLE counter (queue text not null, key text not null, value integer not null default 0, primary key(queue, key));
CREATE INDEX submissions_of_team ON submissions (team, phase);
CREATE INDEX submissions_by_status ON submissions (status);
CREATE INDEX schedule_queue_timestamp on schedule (queue, timestamp);
CREATE INDEX task_queue_priority_id on task (queue, priority desc, id);
COMMIT;

BEGIN TRANSACTION;
CREATE TABLE advice (
	sequence INTEGER NOT NULL, 
	id VARCHAR(36) NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	created_us BIGINT NOT NULL, 
	document TEXT NOT NULL, model VARCHAR(64), snapshot BLOB, updated_us BIGINT, 
	PRIMARY KEY (sequence), 
	UNIQUE (id), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "advice" VALUES(1,'a0dac6c6-05b0-4760-bb24-65a52ba1d7de','n',1767600001000000,'{"status":"infeasible","reason":"No configuration found keeps every limit. The least bad takes 2 capacitor changes and 1 tap change; in it branch drop is loaded to 135.2 % (limit 100 %).","before":{"loss_kw":154.29480267035365,"v_min_pu":0.951552677873381,"v_max_pu":1.0,"max_loading_pct":151.21777945417267,"unserved_kw":0.0},"after":{"loss_kw":108.99180549966155,"v_min_pu":0.9947576195634442,"v_max_pu":1.094007841514947,"max_loading_pct":135.15145758841174,"unserved_kw":0.0},"open":[],"actions":[{"step":1,"kind":"capacitor","device":"C1","position":3,"current_a":39.97074706672739,"loss_kw":134.34273175897113,"v_min_pu":0.9592390202873606,"unserved_kw":0.0,"may_stop":true,"interruption":false},{"step":2,"kind":"capacitor","device":"C2","position":1,"current_a":26.984867361788673,"loss_kw":129.40116494234925,"v_min_pu":0.9629281117228944,"unserved_kw":0.0,"may_stop":true,"interruption":false},{"step":3,"kind":"tap","device":"R1","position":16,"current_a":191.17073065195277,"loss_kw":108.99180549966155,"v_min_pu":0.9947576195634442,"unserved_kw":0.0,"may_stop":true,"interruption":false}],"violations":[{"kind":"overload","element":"branch","id":"drop","value":135.15145758841174,"limit":100.0}],"violations_before":[{"kind":"overload","element":"branch","id":"drop","value":151.21777945417267,"limit":100.0}],"objective":{"name":"loss","before":154.29480267035365,"after":108.99180549966155},"cost":null,"savings":[{"control":"capacitors","saving_kw":24.893637728004393,"alone_kw":24.893637728004393},{"control":"taps","saving_kw":20.409359442687702,"alone_kw":23.9599527825132}],"saving_curve":[],"lower_bound_kw":null,"restoration":null,"data":{"age_s":0.0,"oldest_age_s":0.0,"coverage_pct":100.0,"readings_used":6,"readings_left_out":0,"findings":[],"left_alone":[]},"warnings":[],"solver":{"method":"auto","seconds":0.0,"load_flows":312,"seed":0,"effort":0,"timed_out":false,"dispatch":"auto","opf":null},"id":"a0dac6c6-05b0-4760-bb24-65a52ba1d7de","network":"n","created_at":"2026-01-05T08:00:01Z","expires_at":"2026-01-05T08:15:03Z","trigger":"test","state":"accepted","state_reason":"","decided_by":"operator","steps_done":2,"revision":4,"updated_at":"2026-01-05T08:00:03Z"}','6d260430a5276cb9cd977ff501e061d71c1ec3f22db989c49317468e0883c565',X'78018554ED721A310C7C17FF4E320749687ACFD15F65321E61C4E1626CD7E7836432BC7B57F61D1F6DD30E03466B595EAD647DA8189C35EFAAFD507BCEDBB056ADA2210775A7C2EA079B6C0F0CC885BE076482CF29B85EB54BD51F6D365B2E30453236872446C79E138D46A6D8ABD73BB5A7371DA2E036781C5F20FC646A13FAAC7747D5360FCD1F78345936E612C30FE4F4F9DE7643AEE733FE593C17CC8E91D61234FACCF1B7EB84D99AAC7BD766CAE286E9ACDC3CF9209F9BDD47103EE8BDF53A0EAAF58373C546CC8B2D37B8406BEB3B5DB299352551C107BF2247DE70DDA901249CA3AE2B073653D882F218E68C86032709AED7C96E728DD23CCCAAE22E84A80FC165EA700108DEEE90EF1CEB3577AA9D9D19953337742BA948899C63E81F866450F636A701EA030C476D7DE69486389677ACCCDAF691D024573D15C17C6AB052F723DB6E8B12CFA4F6D2667A422E62F474B888277EA2C508D6BE4191B6C1AD35683D2E2EF2D6C2D68EB9A9DB93DC05D5F69420F354964A017082342CC1BECC6BB048EF2B323B2D720BFEB278AA1B1B1A5C0620DD65844109BB218307204981D8E541E89C6C9C844BDCC387F526313B3CC02A271E216E8096218DAC84D454C32BBC7978AC4596DA82C0D7316B6463846529B9BC9DE752DA6CF7AC9DDDDB2CCE555ADE6C4282C768BD4547D64F66CFF2689AD39D4AB5E970EC43B1E33D7B9C5916FDF0DC25DF7F2E10C6CAF353391C3D3CC7656F9D83352EDB30F40CB3AE38F273209F6D862E4B15653800D2BB0325FCF9B78DC3077203A6D612C593E46B438C061E9F6073F9C117DE220D9C614E1F80714B20D42E8B369FFD549E6EA4D9054C4F94FB7FCBEBA9DE295DA3E6CD7C71DFCCEE9BE76FCD4BDB346D33FB2E0333D38EBD2628FD7797AB392971CA894EFE5DD5681CD1E02405502B1472C722E0CE7A016432862103F021CB945727C4E933799955352A3CAD29D35C4B1F606065EBA61E496C4A33883EA75FD0E01BC9',1767600003000000);
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0003');
CREATE TABLE audit (
	sequence INTEGER NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	time_us BIGINT NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (sequence)
);
INSERT INTO "audit" VALUES(1,'n',1767600000000000,'{"time":"2026-01-05T08:00:00Z","event":"model_stored","by":"test","advice":null,"detail":"7 buses"}');
INSERT INTO "audit" VALUES(2,'n',1767600000000000,'{"time":"2026-01-05T08:00:00Z","event":"point_map_stored","by":"test","advice":null,"detail":"1 points"}');
INSERT INTO "audit" VALUES(3,'n',1767600000000000,'{"time":"2026-01-05T08:00:00Z","event":"tag_set","by":"crew","advice":null,"detail":"Lockout on switch breaker."}');
INSERT INTO "audit" VALUES(4,'n',1767600001000000,'{"time":"2026-01-05T08:00:01Z","event":"proposed","by":"tiepoint","advice":"a0dac6c6-05b0-4760-bb24-65a52ba1d7de","detail":"No configuration found keeps every limit. The least bad takes 2 capacitor changes and 1 tap change; in it branch drop is loaded to 135.2 % (limit 100 %). Steps: set capacitor C1 to position 3; set capacitor C2 to position 1; set tap R1 to position 16."}');
INSERT INTO "audit" VALUES(5,'n',1767600001000000,'{"time":"2026-01-05T08:00:01Z","event":"accepted","by":"operator","advice":"a0dac6c6-05b0-4760-bb24-65a52ba1d7de","detail":"No configuration found keeps every limit. The least bad takes 2 capacitor changes and 1 tap change; in it branch drop is loaded to 135.2 % (limit 100 %)."}');
INSERT INTO "audit" VALUES(6,'n',1767600002000000,'{"time":"2026-01-05T08:00:02Z","event":"step_done","by":"telemetry","advice":"a0dac6c6-05b0-4760-bb24-65a52ba1d7de","detail":"Step 1: set capacitor C1 to position 3."}');
INSERT INTO "audit" VALUES(7,'n',1767600003000000,'{"time":"2026-01-05T08:00:03Z","event":"step_done","by":"telemetry","advice":"a0dac6c6-05b0-4760-bb24-65a52ba1d7de","detail":"Step 2: set capacitor C2 to position 1."}');
CREATE TABLE leader (
	id INTEGER NOT NULL, 
	epoch BIGINT NOT NULL, 
	is_released BOOLEAN NOT NULL, 
	probe BLOB, 
	PRIMARY KEY (id)
);
INSERT INTO "leader" VALUES(1,0,1,NULL);
CREATE TABLE losses (
	network VARCHAR(200) NOT NULL, 
	time_us BIGINT NOT NULL, 
	seconds DOUBLE NOT NULL, 
	loss_kwh DOUBLE NOT NULL, 
	saved_kwh DOUBLE NOT NULL, 
	offered_kwh DOUBLE NOT NULL, 
	PRIMARY KEY (network, time_us), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "losses" VALUES('n',1767600000000000,63.0,2.70015904673118845025e+00,0.0,7.92802450487111731725e-01);
CREATE TABLE models (
	network VARCHAR(200) NOT NULL, 
	digest VARCHAR(64) NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (network, digest), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "models" VALUES('n','6d260430a5276cb9cd977ff501e061d71c1ec3f22db989c49317468e0883c565','{
 "format": "tiepoint-network",
 "version": 1,
 "buses": [
  {"id": "sub", "kv": 12.47},
  {"id": "in", "kv": 12.47},
  {"id": "out", "kv": 12.47},
  {"id": "town", "kv": 12.47},
  {"id": "mill", "kv": 12.47},
  {"id": "pole", "kv": 0.4},
  {"id": "house", "kv": 0.4}
 ],
 "sources": [
  {"id": "grid", "bus": "sub"}
 ],
 "lines": [
  {"id": "head", "from_bus": "sub", "to_bus": "in", "r_ohm": 0.2, "x_ohm": 0.3},
  {"id": "L1", "from_bus": "out", "to_bus": "town", "r_ohm": 0.8, "x_ohm": 0.6},
  {"id": "L2", "from_bus": "town", "to_bus": "mill", "r_ohm": 0.6, "x_ohm": 0.4},
  {"id": "drop", "from_bus": "pole", "to_bus": "house", "r_ohm": 0.05, "x_ohm": 0.01, "rating_a": 20.0}
 ],
 "transformers": [
  {"id": "R1", "from_bus": "in", "to_bus": "out", "r_ohm": 0.01, "x_ohm": 0.05, "tap": {"step_pct": 0.625, "min_position": -16, "max_position": 16}},
  {"id": "T1", "from_bus": "town", "to_bus": "pole", "r_ohm": 0.01, "x_ohm": 0.02}
 ],
 "switches": [
  {"id": "breaker", "branch": "head"}
 ],
 "loads": [
  {"id": "town", "bus": "town", "p_kw": 2000.0, "q_kvar": 600.0},
  {"id": "mill", "bus": "mill", "p_kw": 2000.0, "q_kvar": 1000.0},
  {"id": "house", "bus": "house", "p_kw": 20.0}
 ],
 "capacitors": [
  {"id": "C1", "bus": "mill", "step_kvar": 300.0, "steps": 3},
  {"id": "C2", "bus": "town", "step_kvar": 600.0}
 ]
}
');
CREATE TABLE networks (
	id VARCHAR(200) NOT NULL, 
	document TEXT NOT NULL, indicators_read_us BIGINT, point_map TEXT, baseline TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "networks" VALUES('n','{
 "format": "tiepoint-network",
 "version": 1,
 "buses": [
  {"id": "sub", "kv": 12.47},
  {"id": "in", "kv": 12.47},
  {"id": "out", "kv": 12.47},
  {"id": "town", "kv": 12.47},
  {"id": "mill", "kv": 12.47},
  {"id": "pole", "kv": 0.4},
  {"id": "house", "kv": 0.4}
 ],
 "sources": [
  {"id": "grid", "bus": "sub"}
 ],
 "lines": [
  {"id": "head", "from_bus": "sub", "to_bus": "in", "r_ohm": 0.2, "x_ohm": 0.3},
  {"id": "L1", "from_bus": "out", "to_bus": "town", "r_ohm": 0.8, "x_ohm": 0.6},
  {"id": "L2", "from_bus": "town", "to_bus": "mill", "r_ohm": 0.6, "x_ohm": 0.4},
  {"id": "drop", "from_bus": "pole", "to_bus": "house", "r_ohm": 0.05, "x_ohm": 0.01, "rating_a": 20.0}
 ],
 "transformers": [
  {"id": "R1", "from_bus": "in", "to_bus": "out", "r_ohm": 0.01, "x_ohm": 0.05, "tap": {"step_pct": 0.625, "min_position": -16, "max_position": 16}},
  {"id": "T1", "from_bus": "town", "to_bus": "pole", "r_ohm": 0.01, "x_ohm": 0.02}
 ],
 "switches": [
  {"id": "breaker", "branch": "head"}
 ],
 "loads": [
  {"id": "town", "bus": "town", "p_kw": 2000.0, "q_kvar": 600.0},
  {"id": "mill", "bus": "mill", "p_kw": 2000.0, "q_kvar": 1000.0},
  {"id": "house", "bus": "house", "p_kw": 20.0}
 ],
 "capacitors": [
  {"id": "C1", "bus": "mill", "step_kvar": 300.0, "steps": 3},
  {"id": "C2", "bus": "town", "step_kvar": 600.0}
 ]
}
',NULL,'[{"topic":"field/R1","element":"tap","id":"R1","quantity":"position","offset":-16.0}]','[["capacitor", "C1", 0], ["capacitor", "C2", 0]]');
CREATE TABLE operations (
	sequence INTEGER NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	time_us BIGINT NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (sequence), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "operations" VALUES(1,'n',1767600002000000,'{"element":"capacitor","id":"C1","time":"2026-01-05T08:00:02Z","steps":3}');
INSERT INTO "operations" VALUES(2,'n',1767600003000000,'{"element":"capacitor","id":"C2","time":"2026-01-05T08:00:03Z","steps":1}');
CREATE TABLE outbox (
	network VARCHAR(200) NOT NULL, 
	advice VARCHAR(36) NOT NULL, 
	revision BIGINT NOT NULL, 
	last_document TEXT, 
	PRIMARY KEY (network, advice)
);
INSERT INTO "outbox" VALUES('n','a0dac6c6-05b0-4760-bb24-65a52ba1d7de',4,NULL);
CREATE TABLE readings (
	network VARCHAR(200) NOT NULL, 
	element VARCHAR(16) NOT NULL, 
	id VARCHAR(200) NOT NULL, 
	quantity VARCHAR(16) NOT NULL, 
	phase VARCHAR(1) NOT NULL, 
	value TEXT NOT NULL, 
	quality VARCHAR(8) NOT NULL, 
	time_us BIGINT NOT NULL, 
	received_us BIGINT NOT NULL, 
	origin VARCHAR(16) NOT NULL, 
	PRIMARY KEY (network, element, id, quantity, phase), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "readings" VALUES('n','load','town','p_kw','','2000.0','good',1767600064000000,1767600064000000,'test');
INSERT INTO "readings" VALUES('n','load','town','q_kvar','','600.0','good',1767600064000000,1767600064000000,'test');
INSERT INTO "readings" VALUES('n','load','mill','p_kw','','2000.0','good',1767600064000000,1767600064000000,'test');
INSERT INTO "readings" VALUES('n','load','mill','q_kvar','','1000.0','good',1767600064000000,1767600064000000,'test');
INSERT INTO "readings" VALUES('n','load','house','p_kw','','20.0','good',1767600064000000,1767600064000000,'test');
INSERT INTO "readings" VALUES('n','load','house','q_kvar','','0.0','good',1767600064000000,1767600064000000,'test');
INSERT INTO "readings" VALUES('n','capacitor','C1','position','','3.0','good',1767600002000000,1767600002000000,'test');
INSERT INTO "readings" VALUES('n','capacitor','C2','position','','1.0','good',1767600003000000,1767600003000000,'test');
CREATE TABLE tags (
	id VARCHAR(36) NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "tags" VALUES('617f42c3-f671-4634-ae75-329a71015826','n','{"element":"switch","id":"breaker","kind":"lockout","note":"","tag_id":"617f42c3-f671-4634-ae75-329a71015826","by":"crew","time":"2026-01-05T08:00:00Z"}');
CREATE TABLE tokens (
	digest VARCHAR(64) NOT NULL, 
	holder VARCHAR(200) NOT NULL, 
	role VARCHAR(16) NOT NULL, 
	created_us BIGINT NOT NULL, 
	revoked_us BIGINT, 
	PRIMARY KEY (digest)
);
CREATE INDEX advice_by_network ON advice (network, sequence);
CREATE INDEX ix_tags_network ON tags (network);
CREATE INDEX operations_by_network ON operations (network, time_us);
CREATE INDEX audit_by_network ON audit (network, sequence);
CREATE INDEX advice_by_age ON advice (network, updated_us);
COMMIT;

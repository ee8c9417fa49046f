-- A database as revision 0001 leaves it. Never edit it.
BEGIN TRANSACTION;
CREATE TABLE advice (
	sequence INTEGER NOT NULL, 
	id VARCHAR(36) NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	created_us BIGINT NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (sequence), 
	UNIQUE (id), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "advice" VALUES(1,'e9d843e1-b309-41d5-bda8-8634ce23f4e7','gauche15',1797749690613823,'{"status":"withheld","reason":"There is no fresh data: no load has a fresh, good reading of its power or current.","before":null,"after":null,"open":["16","17"],"actions":[],"violations":[],"objective":null,"saving_curve":[],"lower_bound_kw":null,"data":{"age_s":null,"oldest_age_s":null,"coverage_pct":0.0,"readings_used":0,"readings_left_out":0},"warnings":[],"solver":{"method":"auto","seconds":0.0,"load_flows":0,"seed":0,"effort":0,"timed_out":false},"id":"e9d843e1-b309-41d5-bda8-8634ce23f4e7","network":"gauche15","created_at":"2026-12-20T06:54:50.613823Z","expires_at":"2026-12-20T07:09:50.613823Z","trigger":"model"}');
INSERT INTO "advice" VALUES(2,'6714c5c6-38f8-4aef-9def-5afe017bac62','gauche15',1797749691201014,'{"status":"recommended","reason":"4 operations lower loss from 151.169 to 113.789 kW.","before":{"loss_kw":151.16891288629546,"v_min_pu":0.9169389604919886,"v_max_pu":1.0,"max_loading_pct":null,"unserved_kw":0.0},"after":{"loss_kw":113.78891647593042,"v_min_pu":0.9431498953687911,"v_max_pu":1.0,"max_loading_pct":null,"unserved_kw":0.0},"open":["9","15"],"actions":[{"step":1,"kind":"close","device":"16"},{"step":2,"kind":"open","device":"9"},{"step":3,"kind":"close","device":"17"},{"step":4,"kind":"open","device":"15"}],"violations":[],"objective":{"name":"loss","before":151.16891288629546,"after":113.78891647593042},"saving_curve":[{"operations":2,"loss_kw":120.38199290728721,"saving_kw":30.786919979008246,"within_limits":true,"close":["16"],"open":["9"]},{"operations":4,"loss_kw":113.78891647593042,"saving_kw":37.37999641036504,"within_limits":true,"close":["16","17"],"open":["9","15"]}],"lower_bound_kw":110.11813379844638,"data":{"age_s":0.056903,"oldest_age_s":0.056903,"coverage_pct":15.418755468000096,"readings_used":2,"readings_left_out":0},"warnings":["Readings cover 15.4 % of the load; the rest takes the model''s values."],"solver":{"method":"auto","seconds":0.012623009999970236,"load_flows":265,"seed":0,"effort":3,"timed_out":false},"id":"6714c5c6-38f8-4aef-9def-5afe017bac62","network":"gauche15","created_at":"2026-12-20T06:54:51.201014Z","expires_at":"2026-12-20T07:09:51.201014Z","trigger":"data"}');
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE networks (
	id VARCHAR(200) NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "networks" VALUES('gauche15','{
 "format": "tiepoint-network",
 "version": 1,
 "name": "gauche15",
 "description": "The 15-bus system of Gauche, Coelho and Teive (1999), as printed by Rhee, Kim and Kim (2009). Branch 3 has X = 0.161 ohm; the printed 1.161 does not give the paper''s voltages.",
 "buses": [
  {"id": "0", "kv": 13.6},
  {"id": "1", "kv": 13.6},
  {"id": "2", "kv": 13.6},
  {"id": "3", "kv": 13.6},
  {"id": "4", "kv": 13.6},
  {"id": "5", "kv": 13.6},
  {"id": "6", "kv": 13.6},
  {"id": "7", "kv": 13.6},
  {"id": "8", "kv": 13.6},
  {"id": "9", "kv": 13.6},
  {"id": "10", "kv": 13.6},
  {"id": "11", "kv": 13.6},
  {"id": "12", "kv": 13.6},
  {"id": "13", "kv": 13.6},
  {"id": "14", "kv": 13.6},
  {"id": "15", "kv": 13.6}
 ],
 "sources": [
  {"id": "0", "bus": "0"}
 ],
 "lines": [
  {"id": "1", "from_bus": "0", "to_bus": "1", "r_ohm": 0.863, "x_ohm": 1.86},
  {"id": "2", "from_bus": "1", "to_bus": "2", "r_ohm": 0.116, "x_ohm": 0.25},
  {"id": "3", "from_bus": "2", "to_bus": "3", "r_ohm": 0.075, "x_ohm": 0.161},
  {"id": "4", "from_bus": "3", "to_bus": "4", "r_ohm": 0.022, "x_ohm": 0.048},
  {"id": "5", "from_bus": "4", "to_bus": "5", "r_ohm": 0.34, "x_ohm": 0.733},
  {"id": "6", "from_bus": "5", "to_bus": "6", "r_ohm": 0.686, "x_ohm": 0.979},
  {"id": "7", "from_bus": "6", "to_bus": "7", "r_ohm": 0.478, "x_ohm": 0.683},
  {"id": "8", "from_bus": "7", "to_bus": "8", "r_ohm": 0.249, "x_ohm": 0.356},
  {"id": "9", "from_bus": "8", "to_bus": "9", "r_ohm": 0.476, "x_ohm": 0.25},
  {"id": "10", "from_bus": "9", "to_bus": "10", "r_ohm": 1.401, "x_ohm": 1.1},
  {"id": "11", "from_bus": "1", "to_bus": "11", "r_ohm": 0.683, "x_ohm": 0.975},
  {"id": "12", "from_bus": "11", "to_bus": "12", "r_ohm": 0.446, "x_ohm": 0.636},
  {"id": "13", "from_bus": "4", "to_bus": "13", "r_ohm": 1.654, "x_ohm": 0.535},
  {"id": "14", "from_bus": "7", "to_bus": "14", "r_ohm": 0.3, "x_ohm": 0.263},
  {"id": "15", "from_bus": "14", "to_bus": "15", "r_ohm": 0.327, "x_ohm": 0.286},
  {"id": "16", "from_bus": "2", "to_bus": "10", "r_ohm": 2.0, "x_ohm": 1.0},
  {"id": "17", "from_bus": "13", "to_bus": "15", "r_ohm": 1.5, "x_ohm": 1.0}
 ],
 "switches": [
  {"id": "1", "branch": "1"},
  {"id": "2", "branch": "2"},
  {"id": "3", "branch": "3"},
  {"id": "4", "branch": "4"},
  {"id": "5", "branch": "5"},
  {"id": "6", "branch": "6"},
  {"id": "7", "branch": "7"},
  {"id": "8", "branch": "8"},
  {"id": "9", "branch": "9"},
  {"id": "10", "branch": "10"},
  {"id": "11", "branch": "11"},
  {"id": "12", "branch": "12"},
  {"id": "13", "branch": "13"},
  {"id": "14", "branch": "14"},
  {"id": "15", "branch": "15"},
  {"id": "16", "branch": "16", "state": "open"},
  {"id": "17", "branch": "17", "state": "open"}
 ],
 "loads": [
  {"id": "0", "bus": "0", "p_kw": 0.0},
  {"id": "1", "bus": "1", "p_kw": 56.3, "q_kvar": 24.0},
  {"id": "2", "bus": "2", "p_kw": 115.0, "q_kvar": 49.0},
  {"id": "3", "bus": "3", "p_kw": 138.0, "q_kvar": 58.8},
  {"id": "4", "bus": "4", "p_kw": 0.0},
  {"id": "5", "bus": "5", "p_kw": 390.4, "q_kvar": 166.3},
  {"id": "6", "bus": "6", "p_kw": 214.4, "q_kvar": 91.4},
  {"id": "7", "bus": "7", "p_kw": 137.4, "q_kvar": 58.6},
  {"id": "8", "bus": "8", "p_kw": 560.7, "q_kvar": 238.9},
  {"id": "9", "bus": "9", "p_kw": 229.0, "q_kvar": 97.6},
  {"id": "10", "bus": "10", "p_kw": 454.2, "q_kvar": 193.5},
  {"id": "11", "bus": "11", "p_kw": 274.5, "q_kvar": 117.0},
  {"id": "12", "bus": "12", "p_kw": 401.2, "q_kvar": 171.0},
  {"id": "13", "bus": "13", "p_kw": 151.5, "q_kvar": 64.6},
  {"id": "14", "bus": "14", "p_kw": 190.1, "q_kvar": 81.0},
  {"id": "15", "bus": "15", "p_kw": 323.7, "q_kvar": 137.9}
 ]
}
');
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
INSERT INTO "readings" VALUES('gauche15','load','8','p_kw','','500.0','good',1797749691126534,1797749691126534,'rest');
INSERT INTO "readings" VALUES('gauche15','switch','16','state','','"open"','good',1797749691126534,1797749691126534,'rest');
CREATE INDEX advice_by_network ON advice (network, sequence);
COMMIT;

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
INSERT INTO "advice" VALUES(1,'8a38503a-187a-4029-861a-8b1f436dc126','n',1767600001000000,'{"status":"recommended","reason":"2 operations lower loss from 158.186 to 125.883 kW.","before":{"loss_kw":158.1857161130028,"v_min_pu":0.9149374837259848,"v_max_pu":1.0,"max_loading_pct":null,"unserved_kw":0.0},"after":{"loss_kw":125.88284081237128,"v_min_pu":0.9354281264401082,"v_max_pu":1.0,"max_loading_pct":null,"unserved_kw":0.0},"open":["9","17"],"actions":[{"step":1,"kind":"close","device":"16","current_a":52.36213424180986,"loss_kw":129.00898161893903,"v_min_pu":0.9387784561418574,"unserved_kw":0.0,"may_stop":false,"loop":{"voltage_pu":0.04534029692046748,"angle_deg":1.706271615608998,"max_loading_pct":null},"interruption":false},{"step":2,"kind":"open","device":"9","current_a":21.062127880092202,"loss_kw":125.88284081237128,"v_min_pu":0.9354281264401082,"unserved_kw":0.0,"may_stop":true,"interruption":false}],"violations":[],"violations_before":[],"objective":{"name":"loss","before":158.1857161130028,"after":125.88284081237128},"cost":null,"savings":[{"control":"switches","saving_kw":32.30287530063151,"alone_kw":32.30287530063151}],"saving_curve":[{"operations":2,"loss_kw":125.88284081237128,"saving_kw":32.30287530063151,"within_limits":true,"close":["16"],"open":["9"]}],"lower_bound_kw":114.62852979741369,"restoration":null,"data":{"age_s":0.0,"oldest_age_s":0.0,"coverage_pct":100.0,"readings_used":32,"readings_left_out":0,"findings":[],"left_alone":[]},"warnings":[],"solver":{"method":"auto","seconds":0.0,"load_flows":332,"seed":0,"effort":3,"timed_out":false,"dispatch":null,"opf":null},"id":"8a38503a-187a-4029-861a-8b1f436dc126","network":"n","created_at":"2026-01-05T08:00:01Z","expires_at":"2026-01-05T08:00:03Z","trigger":"test","state":"carried_out","state_reason":"Telemetry confirms every step.","decided_by":"operator","steps_done":2,"revision":5,"updated_at":"2026-01-05T08:00:03Z"}','ef5ffc3e834985cfa1be6d1bae4851f890756ba2e742e8bd7273544527b009ea',X'7801E556DB8EE32810FD179EDD11F892C4FE8E7DDA68846887384C0878314E4FABD5FFBEA7C0EE7476679FF665D4A3A8C014C5A1EEE18D8DDE9AFE95756FECAAE3D91F59C7D41C3D2B987FFEAEFB686E1A2CEBA709ACDEBB18BC9D587760D38B89FD5927B61A556FA20FB418B4D3412D8BA8C6897D2BD855FD907E24BEF10EC74BC0AF4BD9FB29CACB0BEBF886FF8B3FF6913670E0AADCACACFCB8B73B293BE90FFE7FE159DF5F34CC3A408D29EAF11FD791664765ECABEC572B1E3415E9E65506F63CEC5650F826AFC6C971669D9BAD4D6B60DED77483F5EA68DC209335822743893FBB676595EB75DEC9000467D530A403A7153671F502F3C1F5371D085C1E8339C58CC237227BDC7A3FCA9BB7510DB8000A3EEE2837582D8F7A609DF8D0289D7950372B35AAA0ACD5F0BF9F438FB07731CCF03E98FE451A177508F3B8847789CCD14CA342927CCAA9119AAF0996E2FEA2CD70468805C59ED24CAE9CBB332675BB3B8FE4C8170B33E70D8274F6F628A156B5BDBB37073667CC43DC6ABA0B5EBBAA0037AF61C92A801DE01A4D60BB32838DEAF559F51749EE26FE7E5BE78D939A6D0483B2AB270D12EC49F52800320A8ADD0B42C660C6D571414F90D1F214B4B628C0EC4E14216E802F7D58B422A5D6187EE2F34D95834CB18502ED6235ACE949CB1472AA9D2685369AAB96D65C4D24E1EC5A7D3AF9008965F563B4CAB87539692A1AFE5EB090930EC7DE98B6FAAA1DCE1C92FF50EE64EF179C104E434D8371184724162A3113550BD598899A85B69889760BED3113B50B89049686049906021469205891060215692068D1501BFD6B562E9A886C39B0915A2658F27253011FBFD71ACEB8293BE3BFE940F94DD46C5112658D2F211A8C754B9FD59EB6F69B7D9221B9AAE59BBA10DB242E6A7CB78218D50E2324B740E29B5D51E2685B9425C1B43BB0EBA6463D8BB6DA3445B9AB310AB1C366CDA9CEC58E5A986804F8DB1AE202F788624FDCAAAC004837B4509C6A91F42EFED70F40E3594D84940AF8D71D72E2DA256F078F4706BAE2D79CBEBDE7F8D25F022B79B97DE2E289377FF07DC779C7C59F54C6515DB4930A6DF4E7229F1E4184934E0CF4F5A9012FEF2F7892FA546A4717E3E8931E3C7E8ED8713ED2E38DBD03618ACAD11324E341D2F4E99126A9BDE31D128D5D5B7FD07DEAF19451EF7F0355B72619',1767600003000000);
INSERT INTO "advice" VALUES(2,'518b14ef-5328-456d-9328-b1e74f9135f4','n',1767600004000000,'{"status":"recommended","reason":"2 operations lower loss from 125.883 to 118.669 kW.","before":{"loss_kw":125.88284081237128,"v_min_pu":0.9354281264401082,"v_max_pu":1.0,"max_loading_pct":null,"unserved_kw":0.0},"after":{"loss_kw":118.66895238155055,"v_min_pu":0.9441703590475109,"v_max_pu":1.0,"max_loading_pct":null,"unserved_kw":0.0},"open":["9","14"],"actions":[{"step":1,"kind":"close","device":"17","current_a":30.30182925144581,"loss_kw":121.13400458974961,"v_min_pu":0.9431685334588356,"unserved_kw":0.0,"may_stop":false,"loop":{"voltage_pu":0.021836878237099677,"angle_deg":0.9557967348067171,"max_loading_pct":null},"interruption":false},{"step":2,"kind":"open","device":"14","current_a":10.528910392363212,"loss_kw":118.66895238155055,"v_min_pu":0.9441703590475109,"unserved_kw":0.0,"may_stop":true,"interruption":false}],"violations":[],"violations_before":[],"objective":{"name":"loss","before":125.88284081237128,"after":118.66895238155055},"cost":null,"savings":[{"control":"switches","saving_kw":7.213888430820731,"alone_kw":7.213888430820731}],"saving_curve":[{"operations":2,"loss_kw":118.66895238155055,"saving_kw":7.213888430820731,"within_limits":true,"close":["17"],"open":["14"]}],"lower_bound_kw":114.69855248570781,"restoration":null,"data":{"age_s":0.0,"oldest_age_s":0.0,"coverage_pct":100.0,"readings_used":34,"readings_left_out":0,"findings":[],"left_alone":[]},"warnings":["Within their hold time, or with the day''s operations spent: 16, 9."],"solver":{"method":"auto","seconds":0.0,"load_flows":244,"seed":0,"effort":3,"timed_out":false,"dispatch":null,"opf":null},"id":"518b14ef-5328-456d-9328-b1e74f9135f4","network":"n","created_at":"2026-01-05T08:00:04Z","expires_at":"2026-01-05T08:16:05Z","trigger":"test","state":"proposed","state_reason":"","decided_by":null,"steps_done":0,"revision":2,"updated_at":"2026-01-05T08:01:05Z"}','ef5ffc3e834985cfa1be6d1bae4851f890756ba2e742e8bd7273544527b009ea',X'7801E5575973DA4810FE2F7A269446B7A8DA07613089774D42D6D801574A351603288C8E48E2B053FEEFDB3D0718B0F3B29587DD981A1D3DD3DF747F3DDD6AFF30CA82A7C9A3D1F96164AC591633A363D07553182DA378F8C69226DD3010F1A2AE419414795315BC363AF746BD4D9B64C984989634499BA2C29705CB5945D54B43CBDAF8DA3232BA8B8B12E5699183BA05F0FA354E8ABA89575BA363B6CD3379993438010A19CDD794C7FB7D3B73CA6BB697BF85C78B64C5C0AD7B30A36E5879B21D5A36A3297F8C13EDC591A544ECACD7803F47B33618BC89B3348FCBB5D1C9D79C8B77C03CBCE30EBCA0B3345FC4C21B620A4751BECE1F28A779C2E48C0440384E170BA130D7B042CA14CC5E5A6C5885E0F1AC4AE78D4431DB4432CE8BA28C37056FE8023600038F6768BEE02C9EB185D1217B8B84CE91B9D2A89256947306FC17EB2A81B0779A6A0DEC83B0D8C669DEB0AA5A972ABC2A32B3B42E291C921767AA04CBF5011371DFB274B18410138C3D1EB3584B0E64D47473200FD721174A28CF0D046959F0590C66D9DE815E195879628EE2E6E05EC05A462BA05987459A00E20AA86108E65B12ACA48F0F3459C54837CA03CF911373BAE60D08F074256881809DD30412009D02C30E091137555A6AE22A56C31A16CF2BC63824A0A413921076002E8B4A598546E918BE909B6D5B0619630B0684CA6BF026412B45C831775C11DA26CD58CCD32C6D70B1A496CDE745052BD4DBAEE434CDF56BCD3069CCE79651C943076A3F0CC659C672D0B917FC41BAA3BFFFCB9B3C35E09A7A8000A758460C136438881A16DC71D86A3870C7E1AAE1C11D87AF4600771CA11A4480898B8014170424E282B0445C1094880B42137141E0102BECF735CD9BB48183746F94584D4114AF36B48287DFEDBD6E68C3C06F7907723694AFE133768FA980C3F5207B2C079E0871E1EA84F868073815B403B106D7D9A1D9765AC413CB8903CF214181EDC315567A8064B6FD9605AA61CBB21026F441ECB80EA43E09EDB6DBB27C07AE84F830E9985812888FD58EB804E49E03CB09EC435A014A6DCB0640DC21848A020511D2507C14738C32A631FAD1FA773FD2B200AC5CD21AD144FEFF172EF2987375CA1705742B505E7F87DBD767197BFCD218966979EF4CF2CE746FCCA063928EE94E818813B1D931ADD7C5F6541C25BA62794CA1969F6A6AC07D4785BBBEA8FDBA22CA826810AC41F2609E22691BB0EF0210F2DC7A1B06CBE19B2860B2ECDE00E51D79C64CA08B9F9B85257395E6D8D0620B58AC1B10E40514868E61200254871C9B32E11C5A0806EE5544E681C28C6DD204550896EF645D55F0F98B29B419F00136496085964B1CC70D4055742FD88F108BB4890D1D02C843DF093D983C7489663B746CE205AE6DC37C60BB5ECB58E735AB366C76688333FA1843830046A9660A1B33FC04EB5E40F673A64502DB0BFCC0B27D330C3DDF8796ECD0D7C15EAEEB83D87602D3F3A1F0E8CEF0453F8AA90FE7EB650FA776C5784966A08F5164C2A9C88F88C12FD20B62A09574AD2024A61D5AB6675BD8401F98215034BD2074A16212D7355DF7941987F8A6ED86A6E3BBC48412F8336664CBF49ADD105E087D9A88FF4362EC60A0D56E52AEBB9B8A25A28D31A25FF5F7F1FDC36D537635FC45BF9B4DF1974EAF475AD85B4642964DB29BBE1646CE6820A557ABDD5EF8F10D7D5CE0CC9A3B6BB507F8A0F1B7975AFF22FA5B4F5F77133DBFE82F157E2FFAA2E73F747FA2DF5B5AE4818E3440A4F5BBD164ACFCCBA6433D3D1A5C2AFFA6D9CD586DD5EF2EB57FD31551C257F4CFF8534B7FC1ED8C3FC5FF345F46598941CBAFA69AFF6CEA8CAEBE8B003DDE7DDEFBC7FA17540438E1ABBD7F47FA68F8397F4FC9D335FEE84AE9CFF8DDE8DA16B2A741A9F79FDEAE7A43B972F75DEF6FDD4EA357F571AB33FE94FEC56EA9F16FFA44E96FEBC958CDF777433DFF17C44FE2EFAE6FF4FC893E6E75C69FE26739D1FA4FC9C358F937B9EB6A7C7B40947FD9E542E30F778DF6EF581F773AE70FA55174B17838C467A2CF5F31D8EDE373A7CFF79FDD7A1F1FAECFEF2BFA67FC45927E6B1868FCEBC13292811A7E9B6BFC5EB718F5A47462EBFC8BB6B4FFBA3E5A7FC61F0AE1EFCFF797F221EA465F74FE5C2C777AFFD1A5CE9FA848F47CBF3BD3F3E7FAE7FC494BAF6F98D61F74B9B6BF6F73BDFF623A56F6EF86AEC69F0C6E95FF27FAA875CE9FC4FAD44D35FF575C97C7DE76B2DAD7C77D79090657FBFA38D6FCBEA27FC69FE27F6BCDB4FDD1ADE63F18E6DAFED1E56765FFA7DED4544BFBDDB1F6FF441F16BCC99F3FEBABFCE9417EA9FD3FDA9F757E0513CDDF5363EAF3FF09F24BF17FAC8FA69CF3F787F1FC0F5F800B7B',1767600065000000);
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
INSERT INTO "audit" VALUES(1,'n',1767600000000000,'{"time":"2026-01-05T08:00:00Z","event":"model_stored","by":"test","advice":null,"detail":"16 buses"}');
INSERT INTO "audit" VALUES(2,'n',1767600000000000,'{"time":"2026-01-05T08:00:00Z","event":"point_map_stored","by":"test","advice":null,"detail":"1 points"}');
INSERT INTO "audit" VALUES(3,'n',1767600000000000,'{"time":"2026-01-05T08:00:00Z","event":"tag_set","by":"crew","advice":null,"detail":"Lockout on switch 3."}');
INSERT INTO "audit" VALUES(4,'n',1767600001000000,'{"time":"2026-01-05T08:00:01Z","event":"proposed","by":"tiepoint","advice":"8a38503a-187a-4029-861a-8b1f436dc126","detail":"2 operations lower loss from 158.186 to 125.883 kW. Steps: close 16; open 9."}');
INSERT INTO "audit" VALUES(5,'n',1767600001000000,'{"time":"2026-01-05T08:00:01Z","event":"accepted","by":"operator","advice":"8a38503a-187a-4029-861a-8b1f436dc126","detail":"2 operations lower loss from 158.186 to 125.883 kW."}');
INSERT INTO "audit" VALUES(6,'n',1767600002000000,'{"time":"2026-01-05T08:00:02Z","event":"step_done","by":"telemetry","advice":"8a38503a-187a-4029-861a-8b1f436dc126","detail":"Step 1: close 16."}');
INSERT INTO "audit" VALUES(7,'n',1767600003000000,'{"time":"2026-01-05T08:00:03Z","event":"step_done","by":"telemetry","advice":"8a38503a-187a-4029-861a-8b1f436dc126","detail":"Step 2: open 9."}');
INSERT INTO "audit" VALUES(8,'n',1767600003000000,'{"time":"2026-01-05T08:00:03Z","event":"carried_out","by":"telemetry","advice":"8a38503a-187a-4029-861a-8b1f436dc126","detail":"Telemetry confirms every step."}');
INSERT INTO "audit" VALUES(9,'n',1767600004000000,'{"time":"2026-01-05T08:00:04Z","event":"proposed","by":"tiepoint","advice":"518b14ef-5328-456d-9328-b1e74f9135f4","detail":"2 operations lower loss from 125.883 to 118.669 kW. Steps: close 17; open 14."}');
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
INSERT INTO "losses" VALUES('n',1767600000000000,64.0,2.26483623274823830939e+00,5.47354275927367295295e-01,1.49154394494988629116e-01);
CREATE TABLE models (
	network VARCHAR(200) NOT NULL, 
	digest VARCHAR(64) NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (network, digest), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "models" VALUES('n','ef5ffc3e834985cfa1be6d1bae4851f890756ba2e742e8bd7273544527b009ea','{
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
CREATE TABLE networks (
	id VARCHAR(200) NOT NULL, 
	document TEXT NOT NULL, indicators_read_us BIGINT, point_map TEXT, baseline TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "networks" VALUES('n','{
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
',NULL,'[{"topic":"field/16","element":"switch","id":"16","quantity":"state","open":["1"],"closed":["2"]}]','[["switch", "16", 0], ["switch", "9", 1]]');
CREATE TABLE operations (
	sequence INTEGER NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	time_us BIGINT NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (sequence), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "operations" VALUES(1,'n',1767600002000000,'{"element":"switch","id":"16","time":"2026-01-05T08:00:02Z","steps":1}');
INSERT INTO "operations" VALUES(2,'n',1767600003000000,'{"element":"switch","id":"9","time":"2026-01-05T08:00:03Z","steps":-1}');
CREATE TABLE outbox (
	network VARCHAR(200) NOT NULL, 
	advice VARCHAR(36) NOT NULL, 
	revision BIGINT NOT NULL, 
	last_document TEXT, 
	PRIMARY KEY (network, advice)
);
INSERT INTO "outbox" VALUES('n','8a38503a-187a-4029-861a-8b1f436dc126',5,NULL);
INSERT INTO "outbox" VALUES('n','518b14ef-5328-456d-9328-b1e74f9135f4',2,NULL);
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
INSERT INTO "readings" VALUES('n','load','0','p_kw','','0.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','0','q_kvar','','0.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','1','p_kw','','56.3','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','1','q_kvar','','24.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','2','p_kw','','115.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','2','q_kvar','','49.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','3','p_kw','','138.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','3','q_kvar','','58.8','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','4','p_kw','','0.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','4','q_kvar','','0.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','5','p_kw','','390.4','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','5','q_kvar','','166.3','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','6','p_kw','','214.4','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','6','q_kvar','','91.4','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','7','p_kw','','137.4','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','7','q_kvar','','58.6','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','8','p_kw','','560.7','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','8','q_kvar','','238.9','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','9','p_kw','','229.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','9','q_kvar','','97.6','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','10','p_kw','','454.2','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','10','q_kvar','','193.5','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','11','p_kw','','274.5','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','11','q_kvar','','117.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','12','p_kw','','401.2','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','12','q_kvar','','171.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','13','p_kw','','151.5','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','13','q_kvar','','64.6','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','14','p_kw','','190.1','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','14','q_kvar','','81.0','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','15','p_kw','','323.7','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','load','15','q_kvar','','137.9','good',1767600065000000,1767600065000000,'test');
INSERT INTO "readings" VALUES('n','switch','16','state','','"closed"','good',1767600002000000,1767600002000000,'test');
INSERT INTO "readings" VALUES('n','switch','9','state','','"open"','good',1767600003000000,1767600003000000,'test');
CREATE TABLE tags (
	id VARCHAR(36) NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "tags" VALUES('444295e3-dfe7-4d3d-a64a-befb074fb231','n','{"element":"switch","id":"3","kind":"lockout","note":"","tag_id":"444295e3-dfe7-4d3d-a64a-befb074fb231","by":"crew","time":"2026-01-05T08:00:00Z"}');
CREATE TABLE tokens (
	digest VARCHAR(64) NOT NULL, 
	holder VARCHAR(200) NOT NULL, 
	role VARCHAR(16) NOT NULL, 
	created_us BIGINT NOT NULL, 
	revoked_us BIGINT, 
	PRIMARY KEY (digest)
);
INSERT INTO "tokens" VALUES('6f8eeb72817ef951b3164b3aad0d0ad24856e79bb61af38c1b53093349df6a7c','ops','operator',1767600065000000,NULL);
CREATE INDEX advice_by_network ON advice (network, sequence);
CREATE INDEX ix_tags_network ON tags (network);
CREATE INDEX operations_by_network ON operations (network, time_us);
CREATE INDEX audit_by_network ON audit (network, sequence);
CREATE INDEX advice_by_age ON advice (network, updated_us);
COMMIT;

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
INSERT INTO "advice" VALUES(1,'68cd069d-be07-4e6b-8928-e2102e7ccf07','n',1767600001000000,'{"status":"recommended","reason":"2 operations lower loss from 158.186 to 125.883 kW.","before":{"loss_kw":158.1857161130028,"v_min_pu":0.9149374837259848,"v_max_pu":1.0,"max_loading_pct":null,"unserved_kw":0.0},"after":{"loss_kw":125.88284081237128,"v_min_pu":0.9354281264401082,"v_max_pu":1.0,"max_loading_pct":null,"unserved_kw":0.0},"open":["9","17"],"actions":[{"step":1,"kind":"close","device":"16","current_a":52.36213424180986,"loss_kw":129.00898161893903,"v_min_pu":0.9387784561418574,"unserved_kw":0.0,"may_stop":false,"loop":{"voltage_pu":0.04534029692046748,"angle_deg":1.706271615608998,"max_loading_pct":null},"interruption":false},{"step":2,"kind":"open","device":"9","current_a":21.062127880092202,"loss_kw":125.88284081237128,"v_min_pu":0.9354281264401082,"unserved_kw":0.0,"may_stop":true,"interruption":false}],"violations":[],"violations_before":[],"objective":{"name":"loss","before":158.1857161130028,"after":125.88284081237128},"cost":null,"savings":[{"control":"switches","saving_kw":32.30287530063151,"alone_kw":32.30287530063151}],"saving_curve":[{"operations":2,"loss_kw":125.88284081237128,"saving_kw":32.30287530063151,"within_limits":true,"close":["16"],"open":["9"]}],"lower_bound_kw":114.62852979741369,"restoration":null,"data":{"age_s":0.0,"oldest_age_s":0.0,"coverage_pct":100.0,"readings_used":32,"readings_left_out":0,"findings":[],"left_alone":[]},"warnings":[],"solver":{"method":"auto","seconds":0.0,"load_flows":332,"seed":0,"effort":3,"timed_out":false,"dispatch":null,"opf":null},"id":"68cd069d-be07-4e6b-8928-e2102e7ccf07","network":"n","created_at":"2026-01-05T08:00:01Z","expires_at":"2026-01-05T08:00:03Z","trigger":"test","state":"carried_out","state_reason":"Telemetry confirms every step.","decided_by":"operator","steps_done":2,"revision":5,"updated_at":"2026-01-05T08:00:03Z"}','ef5ffc3e834985cfa1be6d1bae4851f890756ba2e742e8bd7273544527b009ea',X'7801BD58DB8EE32810FD179E7B22E35B127FC73EED68856887386C083018A7A7D5EA7FDF2AB09309ADB156DA256FA6C075EAD405283E88354AF6EFA4FB2017E14FE6403AC2276FC80B31AF7F8BDECBAB009132E308A2DE68EF8C1A49F79D8C6FD2F72711C4DCF25E7AE37030082D1C9F079EDB91FCF5422EFC273316E5D268F8BD04F5CB90F566F4ECFC46BA62537C91DBDEE304FC70E17AE28ADD70BB2357A3B8C97FA74F99FE2C80D6773063F4C2267068D9814BF5CEFA85C583A534202F6B80CFC36C05065FD9456A6627D2E949A930069DF7312228C30F520F2CB0A145208AF249BF72C5752FE24C5480EA141F86F0C371511BA4625673939AAB70A89C1D9C3CFAA8A5D8D0E871658C6557A33C1F00000C7C9CE17A50821DC4403A7AB328FCF3606E34CA72C79512E07F33B91EC2DE793781F74168DE98D45E3837D939BC73640E72B41C92E4979CB260F9926021EE6F420E270831C5D8639AB1457277C6C8AF77E7E13AF4C52C8C7903413A1975606056D5DEDD1B031B33E6216E356281D72EDC819B97B0441340ECC03502956DCBA8CCF2F757DE9F19BA1BE5BBB68E13473E290F02CCAE1E2D086A8FBC8702405260D8BD209877D22E8E73628435821D9D100A0A30BA138A1010C097C6CD56A1514B0C7F91179B2A0619630B06EC67D6C0A6472B43C8B1769A105A2F2F822979911E1747D78AE3D13858318F7E5AC5A55E86A3C0A2293E5F888B4987243F8850E22234FC14FC07E52E71C728E0E3C7C4B5971E98108BD50C567335C1E671C38799B228DB6F05FD56347F14BBAE28BA82FE092BED898FB0321A028A54D43318D88F3E5FFE25EA0F76BE72F7045CBAC6B6693130E8EEFF9B6E029BD22D6BCC941CC0E51A5F4A9B27E1A684EB7D2EE06A9570B57B126E4AB8D96D7679225CAF11CE56BF096A4A371B6EB3C6B6DA171B381D72D451829BF2A56DB6ADA35D635CD23A17E3043765BCA7B980B76B8469B57D126E4A182AB8CD935BBB35C24D5B6CB64FC14D0997B059EEF320EFD7189765B6C321C14D19EFB7B9424C576F597553E36533C7BE9502A794E9BEDA3499A0934BCFE3CDB2DCD6CF02FEC2996E73DD02E8EA7DAB2E42539125CE09F017CEDBD0A465815EBF7235345B9C13E094735B672BE7E4FAF398DA14AE21D0C567F175029C52DEE58B7272037AA45C9555AE538A26C02965BC11FCB7630ADA7FCFCF42338EBDF16FDADCDB13D5FC6000EF3269571DDF2AE0680B7D3526E7596A6CB1F119CB4C1E04DA78EC2DC96778D0E21A1F96E20304AC947D787A63D8B4C3EB92976A69AB9DE843E38E4DF6E73FED311F53',1767600003000000);
INSERT INTO "advice" VALUES(2,'8c34b460-83f9-454c-8053-94af3580abe4','n',1767600004000000,'{"status":"recommended","reason":"2 operations lower loss from 125.883 to 118.669 kW.","before":{"loss_kw":125.88284081237128,"v_min_pu":0.9354281264401082,"v_max_pu":1.0,"max_loading_pct":null,"unserved_kw":0.0},"after":{"loss_kw":118.66895238155055,"v_min_pu":0.9441703590475109,"v_max_pu":1.0,"max_loading_pct":null,"unserved_kw":0.0},"open":["9","14"],"actions":[{"step":1,"kind":"close","device":"17","current_a":30.30182925144581,"loss_kw":121.13400458974961,"v_min_pu":0.9431685334588356,"unserved_kw":0.0,"may_stop":false,"loop":{"voltage_pu":0.021836878237099677,"angle_deg":0.9557967348067171,"max_loading_pct":null},"interruption":false},{"step":2,"kind":"open","device":"14","current_a":10.528910392363212,"loss_kw":118.66895238155055,"v_min_pu":0.9441703590475109,"unserved_kw":0.0,"may_stop":true,"interruption":false}],"violations":[],"violations_before":[],"objective":{"name":"loss","before":125.88284081237128,"after":118.66895238155055},"cost":null,"savings":[{"control":"switches","saving_kw":7.213888430820731,"alone_kw":7.213888430820731}],"saving_curve":[{"operations":2,"loss_kw":118.66895238155055,"saving_kw":7.213888430820731,"within_limits":true,"close":["17"],"open":["14"]}],"lower_bound_kw":114.69855248570781,"restoration":null,"data":{"age_s":0.0,"oldest_age_s":0.0,"coverage_pct":100.0,"readings_used":34,"readings_left_out":0,"findings":[],"left_alone":[]},"warnings":["Within their hold time, or with the day''s operations spent: 16, 9."],"solver":{"method":"auto","seconds":0.0,"load_flows":244,"seed":0,"effort":3,"timed_out":false,"dispatch":null,"opf":null},"id":"8c34b460-83f9-454c-8053-94af3580abe4","network":"n","created_at":"2026-01-05T08:00:04Z","expires_at":"2026-01-05T08:16:05Z","trigger":"test","state":"proposed","state_reason":"","decided_by":null,"steps_done":0,"revision":2,"updated_at":"2026-01-05T08:01:05Z"}','ef5ffc3e834985cfa1be6d1bae4851f890756ba2e742e8bd7273544527b009ea',X'7801BD58DB6EDB3810FD173DA786A8BB0CEC831C3B6ED38D5B7773A95D2C0446A66DD5BA45922F49917FDF1989B4632AF1EE025592874443CE9C3967488A9A5F4A964661F0A8747F29312B97E94CE92A745DA6CA9992DEFF6441196E1898A2B428C014A44999A751A1747F28C5362C8325ABCC34A34158A6393E2C58C272CA1F4A9A15CADF674A4C777E9AA13D4C1370D720BC78F483B428FDD556E9AA1DB561CF821207C021A6C99A46FE1EB73BA751C1F6F6B7E24569B06240EB07A451942C93E030B3190DA3473F102C8E322515B298037C8E46754878E3C761E2676BA59BACA3A87A869887674488523A0B93855FB1216A4514EDEBE49E463409583D5207C070115D2C2A87B9085B59190FB3B7A61B9663707F9687F3B28EA27648AD7894A699BF49A3922E0000123C1EA1C92262FE8C2D942ED96754F91CA55B2795D19C461103FDD3751E40D9BB65BE06F5C1986EFD3029599EAF335E5E5E995958641416C98B359541E662815575DFB270B1841213AC3D2E335F580E62147473100FE7A116DC58AF1B28D2328D663EA4A55B0779EBC2D62BE6A86E0662816A31CD416651963A0530E7200DC360B65607CBE8E33D0D563ECA8D76C732EA81395D472518707505984115764E03D800480A123B6C08BFCCC34C0897B302E6307F9E3316C106ACE5844D0808A0659AF3AC302951C31776B5A3D745C6DA42022E670D6C02CCB22A39EE1DB32A6D19C6CC8FC2382C71722D2D9BCFD31C66F0A75D16D130118F05C34DA33E9F2979BDE890E42F85452C66093855FAC1760FF1C450E19F87354DCAB004264A86BB19B2A6D11A0E8F3D3E8C68AA667D50C907D5BC569DAE4ABAAA398599D9921630B34E040245759C450AE7D1F3D97F447DF0571B9ABF032E39C5D6B4B03028F7EFA62BC1CA743503574A1BC0DA29BE8498EF842B1336DCB680F5938475E79D7065C2A6D371DAA9B0718A706BFB574295E9B6866B9E62ABBB6A07DE0E6DEC230957E64BACD68E0EEB14638D186D31967065C62E690BD83E4598E8F63BE1CA8461075BEDAC2DE71461D3523BF6BBE0CA8435382CDD7690DD538C35ADB59783842B3376EDB64A4C4EDEB20CD3C0CB661BE7960C2C5326AEDE315B82962E3DC7374BCD36DE0BB8C199D86DDD02C8C9FB96A1561F15ADD459026E70B6AB8FB456A04F5FB94CD25A9D256099B365B4B69DA5EBCFF1D226700D81AFF856B4968065CA4E7B55966E40C794754D6FEB2D4524609932DE087EE36BAA6E38C0FBA9FA3826D22DA82869C960907F1E2B01743DE05BFBAD62AB5D55FB7FDFC8C7F0D2FB4A4687B659720A5BFF576CE87C9474C5129F625BE08D2FFC7D774E6E231C275B69F5FAA2173A600F0F8290E3BEC07118E4FC66948A118FF2813C57E92F4EA78587C42A4CB0D581EDC4745D822149A18C5D45C108A06A820DBEAA4782B121C1BD4B55607098B14D18A00BC1EB69B0CE73E8A4F8145A56D0CC5189A3B99A490CC374C0B5EA84616F8B68A44374E83681DDB50DD782C143C751EDB8864E2CC7D47518777413AE97EBA460F986CD0E2DD5983EFAD06C82A478630E9B7CD8F2157DA5BA37A86AC4D12DC77634DD565DD7B2E1CEF8A2470858A6698359371CD5B2890D99347A9BD8C2819ED1CB7E2047C57AD5CAC035858BC917DF41183C9A5E08036D4953735CA2EAAEA65BBA86CDD88332046ED396E39A70C924A6A99A70073956C620B6AA9BAE6AD82651617F9F52A66EBFBD963794174A1F06554FDBC76E18B46DCB3012FDAA9C057547CC6BEBE7CBC7FBDB32EB89F0E7835E3CC5DF707A3516C6FED2AB6CF124BE1E08A3678C87B5F572B5DB1BBFBCE18F138C5979A7ADF6013E89F8DB0BE17FEEFD2586AF7A81185F0C963C7EDFFB2EC63FF54EF8F7971AB9A76311C013FE3D6F72C3F9C5D391181E0F2F38BF697C7DC3A106BDA5E0375D116E7CC5BFA11F9FDAC29F867E5CFF69B2F4E20C8B965C4E85FEF1D4185F3E54057ABCFBB6E7C706E7B42A7010ADF6FC8EFC31F1A67E4FC1D315FED215F79F4577E32BBDB23D0D33813FBD5DF547F5CCDD83C0D76EA7DEABFE08D5D08FFB9FEF9622FEF58070FF6D31B9E1E383DD488CFF09F5ABE3EFAEAEC5B8E48F500DFDB83ECB89F07F0AEE6F38BFC95D4FC4D78784F38B2F1622FE68570A7EC7FE88D4D40FAD9E77BEB83FD46722D65F3ADCEDEB7327D6F7E75EB1AF4F24D6EF2BFE0DFDBC5A7E6DE488F857C3A557176AF4732EE2F77BE9B85F5B27BAD87FDE960E5EF7C7EC1BFAA1117E3E7FBCA8FFF17ADE77B17FCE973B813FBE10FBC74B03313EE8CDC478D3BFA95F9DE9D53513FEC35E24F21FE891C05F4C6F78FEBB9129E24F86B79CBFE48F5E4DFDEA585F7BA1D0FF3212C7637F3B59EDCFC7FDF1E20C2FF7E7E38DD0F715FF867E5CFFAD3613F97BB7427F679488FCC717DF78FE5FFB53954F1DF46E047FC91F26BCA99F3D1BF0FDD387FDC5F1BFE8DFC4FE722642BFA75215EBFF2BEC2FAEFFB13FA6D2D4EF0FE5F91FE0532DA1',1767600065000000);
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
INSERT INTO "audit" VALUES(4,'n',1767600001000000,'{"time":"2026-01-05T08:00:01Z","event":"proposed","by":"tiepoint","advice":"68cd069d-be07-4e6b-8928-e2102e7ccf07","detail":"2 operations lower loss from 158.186 to 125.883 kW. Steps: close 16; open 9."}');
INSERT INTO "audit" VALUES(5,'n',1767600001000000,'{"time":"2026-01-05T08:00:01Z","event":"accepted","by":"operator","advice":"68cd069d-be07-4e6b-8928-e2102e7ccf07","detail":"2 operations lower loss from 158.186 to 125.883 kW."}');
INSERT INTO "audit" VALUES(6,'n',1767600002000000,'{"time":"2026-01-05T08:00:02Z","event":"step_done","by":"telemetry","advice":"68cd069d-be07-4e6b-8928-e2102e7ccf07","detail":"Step 1: close 16."}');
INSERT INTO "audit" VALUES(7,'n',1767600003000000,'{"time":"2026-01-05T08:00:03Z","event":"step_done","by":"telemetry","advice":"68cd069d-be07-4e6b-8928-e2102e7ccf07","detail":"Step 2: open 9."}');
INSERT INTO "audit" VALUES(8,'n',1767600003000000,'{"time":"2026-01-05T08:00:03Z","event":"carried_out","by":"telemetry","advice":"68cd069d-be07-4e6b-8928-e2102e7ccf07","detail":"Telemetry confirms every step."}');
INSERT INTO "audit" VALUES(9,'n',1767600004000000,'{"time":"2026-01-05T08:00:04Z","event":"proposed","by":"tiepoint","advice":"8c34b460-83f9-454c-8053-94af3580abe4","detail":"2 operations lower loss from 125.883 to 118.669 kW. Steps: close 17; open 14."}');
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
INSERT INTO "outbox" VALUES('n','68cd069d-be07-4e6b-8928-e2102e7ccf07',5,NULL);
INSERT INTO "outbox" VALUES('n','8c34b460-83f9-454c-8053-94af3580abe4',2,NULL);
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
INSERT INTO "tags" VALUES('cd620f0e-b66a-4133-b3f4-c2ba0a34ff75','n','{"element":"switch","id":"3","kind":"lockout","note":"","tag_id":"cd620f0e-b66a-4133-b3f4-c2ba0a34ff75","by":"crew","time":"2026-01-05T08:00:00Z"}');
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

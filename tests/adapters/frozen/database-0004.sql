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
INSERT INTO "advice" VALUES(1,'f5537026-d5db-4e08-91c6-420faf383c7e','n',1767600002000000,'{"status":"no_change","reason":"Nothing that the policy allows was found to lower loss.","before":{"loss_kw":67.75105629599466,"v_min_pu":0.9862942746417177,"v_max_pu":1.0,"max_loading_pct":29.69294374809877,"unserved_kw":0.0},"after":{"loss_kw":67.75105629599466,"v_min_pu":0.9862942746417177,"v_max_pu":1.0,"max_loading_pct":29.69294374809877,"unserved_kw":0.0},"open":["TIE"],"actions":[],"violations":[],"violations_before":[],"standing_violations":[],"objective":{"name":"loss","before":67.75105629599466,"after":67.75105629599466},"cost":null,"savings":[{"control":"switches","saving_kw":0.0,"alone_kw":0.0}],"saving_curve":[],"lower_bound_kw":67.06419680530492,"restoration":null,"data":{"age_s":0.0,"oldest_age_s":0.0,"coverage_pct":100.0,"readings_used":17,"readings_left_out":0,"findings":[],"left_alone":[]},"warnings":[],"solver":{"method":"auto","seconds":0.0,"load_flows":201,"seed":0,"effort":3,"timed_out":false,"dispatch":null,"opf":null},"id":"f5537026-d5db-4e08-91c6-420faf383c7e","network":"n","created_at":"2026-01-05T08:00:02Z","expires_at":"2026-01-05T08:00:03Z","trigger":"test","state":"withdrawn","state_reason":"Switch CBA has changed, and that was not the next step.","decided_by":null,"steps_done":0,"revision":2,"updated_at":"2026-01-05T08:00:03Z"}','2e0fddaba1487c3d59de94ab1b98df08f3600f0b6ea77911b3a3030b5b3f5a3b',X'7801BD56CB6EDB3814FD17AE5D4392233FB48B832E06985DBB6A10100C4DC91CD3A44A514ED320FFDE7349C98F247D0019140228F2F0F23E8F2EF5C45A67B47C64D513DBABB0751B5631D107C726CCDDFFA764D00705C8B8AE03249D0DDE998E55B7AC7BD0416E5584452BA40ECED3A2515679312C82683B7637617BF18DBB9670ED2C8ECFA17E5C72E9BAC0770FACCAA6D92BBC9581360AD2617B61F8D16E550BD3A923FE337DC6C99D4258B770A30BAA7D618E3CDB086D1EB91CA3B8F0348F964719C473B13B83C307BED796B73DAB6C6F4C5C43E7694D168C131B6D1B1EA3C9B31828E1BDBD174658A9D24E5240EA8C689A78A01ED546540D6A8EA83B284FCAF9C6EB3A0CFA298D071E846F54383A974D57E5393CF8984F33C06AAF206CE5237F19CDC5CE455CA79D8BE8861862D0AEE507678268101FF2934DF34405E3B0236C6314DFA88655F9312171E70D7DADF0C21885F2BBDE4BB0AE0ABE47F101BA07AE6D50DEF7EDC0AE81181BDDB5021C3DA3748BC48DFC8EB47B50BAD9826148C324B29C8FC8A9169D389C6A4772548A014CB40547B6CE6C38DC9ACD4FD54DBC4A84BDA0CD15D942D1F628117187389E7210618FD428525694AB22A96BC5E3BD903B4EF5A69DE5FC2A6DD4A2370100D15B920F51432D24BE400A0BAE9DBE481EBC6EC7D479D54146F1DA2B65D0015242D1056001D974FE9C4D4315CFF06C3A4BC5A4EAC281D51037E291E4652C3A0556C6E206BD57DCE8BD0E249C92ABEADA79480CAB6FAD11DA8ECB4ED1579B3D4F984FACC7B127A60C686771666C40E83829C1EF9FDC23EF60CB84FD62F27B5BA883A676C36ED6D7D0F5E9BA88E32C8E57186FD66B9AAF23BE8EF89AF0CFFF7CC4F8EF757E1AD7711EC7B7B5C1D8D75ED8A0030A88940411148EBFF7DD523B866ABE3B088FC9CB75241DF0B7DF70EA204C8F7BE39649DC1CA823B8F9BE09BABB6593ABACC8A78B7255E68BD57C5116E868CBBC9C2E17AB45B95C2D678B729EFF99506A11AF46B84E4485E7D9E4E5934F2E1E88B65BD1916CE4EFFF3CA4CA9AA1B08DC3CD8C2FF9AFBEEE9E5336A8BBB0222BE61FB2FC43567ECE9655965559FE051EBD868B2F74E107B153960B7CA86F8B9CDDF3A43E9E688619D86BE9B64CB8C65CC6FF094E8D005766D0666C125EC9D80D520791CA87B30E925A59A71BFAE3784230B577DF41A368EEBC6F8206F19FE6EEF90733CCF5F6',1767600003000000);
INSERT INTO "advice" VALUES(2,'2ec969b5-4232-4c63-98b5-a89f295d7b12','n',1767600003000000,'{"status":"recommended","reason":"4 operations restore 3,000.0 kW around the fault on LA2. 1,000.0 kW stays off in the faulted zone: load A2.","before":{"loss_kw":33.87552814799733,"v_min_pu":0.9862942746417177,"v_max_pu":1.0,"max_loading_pct":29.69294374809877,"unserved_kw":3999.9999999997576},"after":{"loss_kw":125.51887611683287,"v_min_pu":0.9694873521001625,"v_max_pu":1.0,"max_loading_pct":48.16085809470126,"unserved_kw":999.9999999999394},"open":["SA2","SA3"],"actions":[{"step":1,"kind":"open","device":"SA2","current_a":0.0,"loss_kw":33.87552814799733,"v_min_pu":0.9862942746417177,"unserved_kw":3999.9999999997576,"may_stop":true,"interruption":false},{"step":2,"kind":"open","device":"SA3","current_a":0.0,"loss_kw":33.87552814799733,"v_min_pu":0.9862942746417177,"unserved_kw":3999.9999999997576,"may_stop":true,"interruption":false},{"step":3,"kind":"close","device":"TIE","current_a":72.82667413919485,"loss_kw":123.82704582101428,"v_min_pu":0.9694873521001625,"unserved_kw":1999.9999999998788,"may_stop":true,"interruption":false},{"step":4,"kind":"close","device":"CBA","current_a":35.400672684741124,"loss_kw":125.51887611683287,"v_min_pu":0.9694873521001625,"unserved_kw":999.9999999999394,"may_stop":true,"interruption":false}],"violations":[],"violations_before":[],"standing_violations":[],"objective":{"name":"loss","before":33.87552814799733,"after":125.51887611683287},"cost":null,"savings":[],"saving_curve":[],"lower_bound_kw":null,"restoration":{"faulted":["LA2"],"faulted_buses":["A2"],"lost_buses":[],"isolating":["SA2","SA3"],"restored_kw":2999.999999999818,"stays_off":[{"load":"A2","p_kw":999.9999999999394,"customers":null,"priority":null,"cause":"in_faulted_zone"}],"binding":[]},"data":{"age_s":0.0,"oldest_age_s":0.0,"coverage_pct":100.0,"readings_used":15,"readings_left_out":2,"findings":[],"left_alone":[]},"warnings":[],"solver":{"method":"auto","seconds":0.0,"load_flows":4,"seed":0,"effort":0,"timed_out":false,"dispatch":null,"opf":null},"id":"2ec969b5-4232-4c63-98b5-a89f295d7b12","network":"n","created_at":"2026-01-05T08:00:03Z","expires_at":"2026-01-05T08:15:05Z","trigger":"test","state":"accepted","state_reason":"","decided_by":"operator","steps_done":2,"revision":4,"updated_at":"2026-01-05T08:00:05Z"}','2e0fddaba1487c3d59de94ab1b98df08f3600f0b6ea77911b3a3030b5b3f5a3b',X'7801ED586D6FDB380CFE2B86BF2E4DECBCC7C07D70DA1D5060D80B36DC800D83A1388AA346B17CB69CAE2BFADFEFA124C7699776EB6DBBDE01B7628E4549244552E4435FFB859222BDF2A36B7FCBF55A2DFDC867B5567EC7578B0B9E6AB1E32049555520A52AD7A592951F7DF4AB4BA1D335376456B0546855D220E3392F991B685654FEA78EBF659F1355105DA81CDBC760DF0C9354553AD95CFA51D00DBEA217A9A6893EF1C86B2693BDDC68C564C5F7F4FBF849956E388EF5116A549A1777C491664B26E4559236A7B8A5696824376B709E5BB30328BC4BB6224F8ADA8FF25A4A3306CF764C12A4624B916789394D18988312BDCE174CB23CE576C6322076926599D9B06AD81A2A776CF654B5E325314F96A55869C79FCCB84B342B33AEF7CA05DDD9E890EC740CBB01C87CCBB1384FAF92BBA7B93573EB5CEDCCADD3B9339843AB22D929A95986F3C13E4137B4A1201566589E499E2C79E647E1DE2066E608BF82954C4A0EF7ABBA4C1175912E6B381F447599885CF3B2AC0B175D2E3096A22A1862F420A40B18AE896F1376975C646B4418CCD031519E3494D61715DBB5BEA375E40A47B4618B18592BB94CA0D660DC7AD7C6950DD85B6133245970DA162EA2D8A118B73630E412A6E1C4AC3F9AF52DBB825D2D58BA49C8DF34331D0FEDC48AD5528340E19D920E86C38AA5B881742CA8D6DEC84497A2684C57F20A6B78B22A3997C800D6A0C80290006BAAF2309A9C170FE84177609D49DE850233776E9C27252D8DD3E96023E35C2DB63C91622B342DB6C6E5AB952AB1C28D3E179289BC19569C6E6D70D3F14B1BF5D876ED7389B0CBB1A74940C838D6C03FFEB280DD112D1DFF81976FCB821F04A51BFF741E83D7DBB86F9E03F31CE2793A9FD3FBDCD0E7863E27FABBF3E778BE88C3F63937EFE6799C1B84FD59B35C0B0D07C2249A698EED3FFA5B503A06EB64B363255EEE8E4DD0817EFC174AED98AC51373E5296CFB1304501813BFFEE8BE5427144FF87413FEC4E46B35138998D27A33EF2DA341C75A793D964349D4D0793D138EC9868360F9B0DCC139A511C42B1A013DEF903EFC33F2C2DD6ACA2B5263C7FF2C33A4E3ABF650A851717F51FFDF97463AD41C9C3EF07FDF149109E04A377C1340A8228187C80465F93C30F54CF35DBF03C61B8874796989DFB724CEC0FEE6D7B5BE996B84B629D721F2BAADAE07282E221AA84D0C9163822F52D00B831EA6477C5ECEFB011F3C2DCC28DC8496613B5B9C26589FCDF4BB5F50CCDC3BC480D76E97AE7DAC335CA97958724E5A1CE787ACDB45BC8774842DE6A1A2C26E3597AB21C85C1C970B54C4F16B3053F998DFAA349301886B3C5C0ABEAAA008EAABA3E696A58A29AC02818B5F2124A7280035AC82601963C3599CE1FF706BD5E6FDABB084E5F3DC35BAF37536F5EED66F4F67A388B2F763B7AEDB1E767656F85972FCF5EBF399F4C0CB1BF8E8FEE8FE3387B75B6F8431773BCBA7F8FD8FF08F9717C1A0F5FEAF7FDCDF346501C3F62FF51FD8FEE07FBF3B3AC1F2ED89B37ADA8EFDFFF88F383FDFFF6FB0FC7DF6B733B7ABDAB976DA09C9F39E2F4E2207C6247EC9D07EDD2ECE87ECC1F89BFEFDE1F1F937F7A5CFED1F88B7FA312CB4B7D80A32CA0AB44467DD7B5C336514438234246B5791263A08C28BC414D2FD517D46C939F4C56B499D5A4D1EF4978D0A0E43B51A1D133022C16A1161299D56080AADE02F802B0F8B14BA72AF756807BBCF4A096272A0F04AB1808FDAE37EC0441E06DDE7B801148CB7551C8AB2E04AD4489D691CE06666F4D43EA01287928DC1E6106BEA455F6EDC16A5571AD25477179A0A2D5C5920EF0E01A9E2FDD0A8769F32565F68A6CE193C2E694645103F44C0970AD0BF6513301586FF132907A61FA565323DB6261691687461615BA01414DAC4B25076883843D9930E67E30A435EC92097286ED8A85B4909A8454C99A4B4CB81ECA7A81FA2DD2D8F05FD4951DDB21B9246968E040D64E161C45D3004042B5A49442935BC221C408A1075203EBDBC5DF82092DD4DD235C07345B80792F940070D9433AEB1CB0B300CC02AF9BCEFDF22D8A7F4AF9E4C3A7944F1DCAD3C9B73DD3D3C9B7DDDA53CA7F62FF9B0EF5E9CE6F7BE307E453D64184FEACDB7FB77BA03EFC40BAEB875DF239D28FDEAF48FF7169E81B8AEC3B74A7CAD77DF0AFD2C47C94F83798E4AE22BFD624A85BF40D0D95F9411C20E9BB63535F2D4A59A32ABB820B7892D82F22C02EA88BFB6ACB16AAD6895676D656675464FAAC97F34B14615795019F36A624EFC3C3D4666A30B1C27C9FFF74F31701D63E2A',1767600005000000);
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0004');
CREATE TABLE audit (
	sequence INTEGER NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	time_us BIGINT NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (sequence)
);
INSERT INTO "audit" VALUES(1,'n',1767600000000000,'{"time":"2026-01-05T08:00:00Z","event":"model_stored","by":"test","advice":null,"detail":"12 buses"}');
INSERT INTO "audit" VALUES(2,'n',1767600003000000,'{"time":"2026-01-05T08:00:03Z","event":"tag_set","by":"telemetry","advice":null,"detail":"Fault on branch LA2. From fault indicators. It stands for all that fault event f80b769c-d510-4fdc-b9be-9525703419b3 suspects."}');
INSERT INTO "audit" VALUES(3,'n',1767600003000000,'{"time":"2026-01-05T08:00:03Z","event":"fault_located","by":"telemetry","advice":null,"detail":"A fault on feeder LA1 is on branch LA2. 4,000 kW lost supply."}');
INSERT INTO "audit" VALUES(4,'n',1767600003000000,'{"time":"2026-01-05T08:00:03Z","event":"proposed","by":"tiepoint","advice":"2ec969b5-4232-4c63-98b5-a89f295d7b12","detail":"4 operations restore 3,000.0 kW around the fault on LA2. 1,000.0 kW stays off in the faulted zone: load A2. Steps: open SA2; open SA3; close TIE; close CBA."}');
INSERT INTO "audit" VALUES(5,'n',1767600003000000,'{"time":"2026-01-05T08:00:03Z","event":"accepted","by":"operator","advice":"2ec969b5-4232-4c63-98b5-a89f295d7b12","detail":"4 operations restore 3,000.0 kW around the fault on LA2. 1,000.0 kW stays off in the faulted zone: load A2."}');
INSERT INTO "audit" VALUES(6,'n',1767600004000000,'{"time":"2026-01-05T08:00:04Z","event":"step_done","by":"telemetry","advice":"2ec969b5-4232-4c63-98b5-a89f295d7b12","detail":"Step 1: open SA2."}');
INSERT INTO "audit" VALUES(7,'n',1767600005000000,'{"time":"2026-01-05T08:00:05Z","event":"step_done","by":"telemetry","advice":"2ec969b5-4232-4c63-98b5-a89f295d7b12","detail":"Step 2: open SA3."}');
CREATE TABLE faults (
	sequence INTEGER NOT NULL, 
	id VARCHAR(36) NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	ended_us BIGINT, 
	document TEXT NOT NULL, 
	record TEXT, 
	PRIMARY KEY (sequence), 
	UNIQUE (id), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "faults" VALUES(1,'f80b769c-d510-4fdc-b9be-9525703419b3','n',NULL,'{"id":"f80b769c-d510-4fdc-b9be-9525703419b3","revision":1,"state":"located","summary":"A fault on feeder LA1 is on branch LA2. 4,000 kW lost supply.","first_sign":"Switch CBA has opened.","opened_at":"2026-01-05T08:00:03Z","settles_at":"2026-01-05T08:00:03Z","updated_at":"2026-01-05T08:00:03Z","ended_at":null,"end_reason":"","feeders":["LA1"],"interrupted_kw":4000.0,"tripped":["CBA"],"indicated":["switch:CBA","switch:SA2"],"clear":["switch:SA3","switch:SA4"],"awaited":[],"silent":[],"is_held":false,"branches":["LA2"],"buses":["A2"],"lost_buses":[]}','{"id":"f80b769c-d510-4fdc-b9be-9525703419b3","revision":1,"state":"located","summary":"A fault on feeder LA1 is on branch LA2. 4,000 kW lost supply.","first_sign":"Switch CBA has opened.","opened_at":"2026-01-05T08:00:03Z","settles_at":"2026-01-05T08:00:03Z","updated_at":"2026-01-05T08:00:03Z","ended_at":null,"end_reason":"","feeders":["LA1"],"interrupted_kw":4000.0,"tripped":["CBA"],"indicated":["switch:CBA","switch:SA2"],"clear":["switch:SA3","switch:SA4"],"awaited":[],"silent":[],"is_held":false,"branches":["LA2"],"buses":["A2"],"lost_buses":[],"open_before":["TIE"],"concerned":["A1"],"readings_before":[{"element":"switch","id":"CBA","quantity":"state","value":"closed","time":"2026-01-05T08:00:01Z","phase":null,"quality":"good"},{"element":"switch","id":"SA2","quantity":"state","value":"closed","time":"2026-01-05T08:00:01Z","phase":null,"quality":"good"},{"element":"switch","id":"SA3","quantity":"state","value":"closed","time":"2026-01-05T08:00:01Z","phase":null,"quality":"good"},{"element":"switch","id":"SA4","quantity":"state","value":"closed","time":"2026-01-05T08:00:01Z","phase":null,"quality":"good"},{"element":"switch","id":"CBB","quantity":"state","value":"closed","time":"2026-01-05T08:00:01Z","phase":null,"quality":"good"},{"element":"switch","id":"SB2","quantity":"state","value":"closed","time":"2026-01-05T08:00:01Z","phase":null,"quality":"good"},{"element":"switch","id":"SB3","quantity":"state","value":"closed","time":"2026-01-05T08:00:01Z","phase":null,"quality":"good"},{"element":"switch","id":"SB4","quantity":"state","value":"closed","time":"2026-01-05T08:00:01Z","phase":null,"quality":"good"},{"element":"switch","id":"TIE","quantity":"state","value":"open","time":"2026-01-05T08:00:01Z","phase":null,"quality":"good"},{"element":"branch","id":"LA1","quantity":"p_kw","value":4021.7595179675295,"time":"2026-01-05T08:00:02Z","phase":null,"quality":"good"},{"element":"branch","id":"LA1","quantity":"q_kvar","value":815.8797589837561,"time":"2026-01-05T08:00:02Z","phase":null,"quality":"good"},{"element":"branch","id":"LB1","quantity":"p_kw","value":4021.7595179675295,"time":"2026-01-05T08:00:02Z","phase":null,"quality":"good"},{"element":"branch","id":"LB1","quantity":"q_kvar","value":815.8797589837561,"time":"2026-01-05T08:00:02Z","phase":null,"quality":"good"}],"tripped_at":"2026-01-05T08:00:03Z","latched":[],"first_heard":[],"has_closed_since":false,"about_to_close":[],"is_old_news":false,"marks":["branch","LA2"]}');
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
INSERT INTO "losses" VALUES('n',1767600000000000,1.0,1.88197378599985164215e-02,0.0,0.0);
CREATE TABLE models (
	network VARCHAR(200) NOT NULL, 
	digest VARCHAR(64) NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (network, digest), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "models" VALUES('n','2e0fddaba1487c3d59de94ab1b98df08f3600f0b6ea77911b3a3030b5b3f5a3b','{
 "format": "tiepoint-network",
 "version": 2,
 "buses": [
  {"id": "HVA", "kv": 110.0},
  {"id": "A0", "kv": 20.0},
  {"id": "A1", "kv": 20.0},
  {"id": "A2", "kv": 20.0},
  {"id": "A3", "kv": 20.0},
  {"id": "A4", "kv": 20.0},
  {"id": "HVB", "kv": 110.0},
  {"id": "B0", "kv": 20.0},
  {"id": "B1", "kv": 20.0},
  {"id": "B2", "kv": 20.0},
  {"id": "B3", "kv": 20.0},
  {"id": "B4", "kv": 20.0}
 ],
 "sources": [
  {"id": "gridA", "bus": "HVA"},
  {"id": "gridB", "bus": "HVB"}
 ],
 "lines": [
  {"id": "LA1", "from_bus": "A0", "to_bus": "A1", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LA2", "from_bus": "A1", "to_bus": "A2", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LA3", "from_bus": "A2", "to_bus": "A3", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LA4", "from_bus": "A3", "to_bus": "A4", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LB1", "from_bus": "B0", "to_bus": "B1", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LB2", "from_bus": "B1", "to_bus": "B2", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LB3", "from_bus": "B2", "to_bus": "B3", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LB4", "from_bus": "B3", "to_bus": "B4", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LT", "from_bus": "A4", "to_bus": "B4", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0}
 ],
 "transformers": [
  {"id": "TA", "from_bus": "HVA", "to_bus": "A0", "r_ohm": 0.05, "x_ohm": 1.0, "from_kv": 110.0, "to_kv": 20.0, "rating_kva": 25000.0},
  {"id": "TB", "from_bus": "HVB", "to_bus": "B0", "r_ohm": 0.05, "x_ohm": 1.0, "from_kv": 110.0, "to_kv": 20.0, "rating_kva": 25000.0}
 ],
 "switches": [
  {"id": "CBA", "branch": "LA1", "end": "from"},
  {"id": "SA2", "branch": "LA2", "end": "from"},
  {"id": "SA3", "branch": "LA3", "end": "from"},
  {"id": "SA4", "branch": "LA4", "end": "from"},
  {"id": "CBB", "branch": "LB1", "end": "from"},
  {"id": "SB2", "branch": "LB2", "end": "from"},
  {"id": "SB3", "branch": "LB3", "end": "from"},
  {"id": "SB4", "branch": "LB4", "end": "from"},
  {"id": "TIE", "branch": "LT", "state": "open"}
 ],
 "loads": [
  {"id": "A1", "bus": "A1", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "A2", "bus": "A2", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "A3", "bus": "A3", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "A4", "bus": "A4", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "B1", "bus": "B1", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "B2", "bus": "B2", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "B3", "bus": "B3", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "B4", "bus": "B4", "p_kw": 1000.0, "q_kvar": 200.0}
 ],
 "generators": [
  {"id": "PVA", "bus": "A3", "p_kw": 10.0},
  {"id": "PVB", "bus": "B3", "p_kw": 10.0}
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
 "version": 2,
 "buses": [
  {"id": "HVA", "kv": 110.0},
  {"id": "A0", "kv": 20.0},
  {"id": "A1", "kv": 20.0},
  {"id": "A2", "kv": 20.0},
  {"id": "A3", "kv": 20.0},
  {"id": "A4", "kv": 20.0},
  {"id": "HVB", "kv": 110.0},
  {"id": "B0", "kv": 20.0},
  {"id": "B1", "kv": 20.0},
  {"id": "B2", "kv": 20.0},
  {"id": "B3", "kv": 20.0},
  {"id": "B4", "kv": 20.0}
 ],
 "sources": [
  {"id": "gridA", "bus": "HVA"},
  {"id": "gridB", "bus": "HVB"}
 ],
 "lines": [
  {"id": "LA1", "from_bus": "A0", "to_bus": "A1", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LA2", "from_bus": "A1", "to_bus": "A2", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LA3", "from_bus": "A2", "to_bus": "A3", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LA4", "from_bus": "A3", "to_bus": "A4", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LB1", "from_bus": "B0", "to_bus": "B1", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LB2", "from_bus": "B1", "to_bus": "B2", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LB3", "from_bus": "B2", "to_bus": "B3", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LB4", "from_bus": "B3", "to_bus": "B4", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0},
  {"id": "LT", "from_bus": "A4", "to_bus": "B4", "r_ohm": 0.4, "x_ohm": 0.2, "rating_a": 400.0}
 ],
 "transformers": [
  {"id": "TA", "from_bus": "HVA", "to_bus": "A0", "r_ohm": 0.05, "x_ohm": 1.0, "from_kv": 110.0, "to_kv": 20.0, "rating_kva": 25000.0},
  {"id": "TB", "from_bus": "HVB", "to_bus": "B0", "r_ohm": 0.05, "x_ohm": 1.0, "from_kv": 110.0, "to_kv": 20.0, "rating_kva": 25000.0}
 ],
 "switches": [
  {"id": "CBA", "branch": "LA1", "end": "from"},
  {"id": "SA2", "branch": "LA2", "end": "from"},
  {"id": "SA3", "branch": "LA3", "end": "from"},
  {"id": "SA4", "branch": "LA4", "end": "from"},
  {"id": "CBB", "branch": "LB1", "end": "from"},
  {"id": "SB2", "branch": "LB2", "end": "from"},
  {"id": "SB3", "branch": "LB3", "end": "from"},
  {"id": "SB4", "branch": "LB4", "end": "from"},
  {"id": "TIE", "branch": "LT", "state": "open"}
 ],
 "loads": [
  {"id": "A1", "bus": "A1", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "A2", "bus": "A2", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "A3", "bus": "A3", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "A4", "bus": "A4", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "B1", "bus": "B1", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "B2", "bus": "B2", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "B3", "bus": "B3", "p_kw": 1000.0, "q_kvar": 200.0},
  {"id": "B4", "bus": "B4", "p_kw": 1000.0, "q_kvar": 200.0}
 ],
 "generators": [
  {"id": "PVA", "bus": "A3", "p_kw": 10.0},
  {"id": "PVB", "bus": "B3", "p_kw": 10.0}
 ]
}
',NULL,NULL,'[]');
CREATE TABLE operations (
	sequence INTEGER NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	time_us BIGINT NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (sequence), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "operations" VALUES(1,'n',1767600003000000,'{"element":"switch","id":"CBA","time":"2026-01-05T08:00:03Z","steps":-1,"is_automatic":false}');
INSERT INTO "operations" VALUES(2,'n',1767600004000000,'{"element":"switch","id":"SA2","time":"2026-01-05T08:00:04Z","steps":-1,"is_automatic":false}');
INSERT INTO "operations" VALUES(3,'n',1767600005000000,'{"element":"switch","id":"SA3","time":"2026-01-05T08:00:05Z","steps":-1,"is_automatic":false}');
CREATE TABLE outbox (
	network VARCHAR(200) NOT NULL, 
	advice VARCHAR(36) NOT NULL, 
	revision BIGINT NOT NULL, 
	last_document TEXT, 
	PRIMARY KEY (network, advice)
);
INSERT INTO "outbox" VALUES('n','f5537026-d5db-4e08-91c6-420faf383c7e',2,NULL);
INSERT INTO "outbox" VALUES('n','faults',1798132609379674318,NULL);
INSERT INTO "outbox" VALUES('n','2ec969b5-4232-4c63-98b5-a89f295d7b12',4,NULL);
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
INSERT INTO "readings" VALUES('n','switch','CBA','state','','"open"','good',1767600003000000,1767600003000000,'test');
INSERT INTO "readings" VALUES('n','switch','SA2','state','','"open"','good',1767600004000000,1767600004000000,'test');
INSERT INTO "readings" VALUES('n','switch','SA3','state','','"open"','good',1767600005000000,1767600005000000,'test');
INSERT INTO "readings" VALUES('n','switch','SA4','state','','"closed"','good',1767600001000000,1767600001000000,'test');
INSERT INTO "readings" VALUES('n','switch','CBB','state','','"closed"','good',1767600001000000,1767600001000000,'test');
INSERT INTO "readings" VALUES('n','switch','SB2','state','','"closed"','good',1767600001000000,1767600001000000,'test');
INSERT INTO "readings" VALUES('n','switch','SB3','state','','"closed"','good',1767600001000000,1767600001000000,'test');
INSERT INTO "readings" VALUES('n','switch','SB4','state','','"closed"','good',1767600001000000,1767600001000000,'test');
INSERT INTO "readings" VALUES('n','switch','TIE','state','','"open"','good',1767600001000000,1767600001000000,'test');
INSERT INTO "readings" VALUES('n','branch','LA1','p_kw','','0.0','good',1767600003000000,1767600003000000,'test');
INSERT INTO "readings" VALUES('n','branch','LA1','q_kvar','','0.0','good',1767600003000000,1767600003000000,'test');
INSERT INTO "readings" VALUES('n','branch','LB1','p_kw','','4021.7595179675295','good',1767600003000000,1767600003000000,'test');
INSERT INTO "readings" VALUES('n','branch','LB1','q_kvar','','815.8797589837561','good',1767600003000000,1767600003000000,'test');
INSERT INTO "readings" VALUES('n','switch','CBA','fault','','true','good',1767600003000000,1767600003000000,'test');
INSERT INTO "readings" VALUES('n','switch','SA2','fault','','true','good',1767600003000000,1767600003000000,'test');
INSERT INTO "readings" VALUES('n','switch','SA3','fault','','false','good',1767600003000000,1767600003000000,'test');
INSERT INTO "readings" VALUES('n','switch','SA4','fault','','false','good',1767600003000000,1767600003000000,'test');
CREATE TABLE tags (
	id VARCHAR(36) NOT NULL, 
	network VARCHAR(200) NOT NULL, 
	document TEXT NOT NULL, 
	PRIMARY KEY (id), 
	FOREIGN KEY(network) REFERENCES networks (id) ON DELETE CASCADE
);
INSERT INTO "tags" VALUES('ad606720-4224-4c49-b5be-285ef872e589','n','{"element":"branch","id":"LA2","kind":"fault","note":"From fault indicators. It stands for all that fault event f80b769c-d510-4fdc-b9be-9525703419b3 suspects.","tag_id":"ad606720-4224-4c49-b5be-285ef872e589","by":"telemetry","time":"2026-01-05T08:00:03Z"}');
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
CREATE INDEX faults_by_network ON faults (network, sequence);
COMMIT;

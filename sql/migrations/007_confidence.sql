ALTER TABLE alerts_rows{{.OnCluster}} ADD COLUMN IF NOT EXISTS confidence UInt32;

{{/* A view keeps the columns that it was made with. The new one goes last, so that no other moves. */ -}}
CREATE OR REPLACE VIEW alerts{{.OnCluster}} AS
SELECT * EXCEPT (confidence), {{template "addresses"}}, confidence
FROM alerts_rows FINAL;

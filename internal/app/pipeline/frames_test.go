package pipeline_test

import (
	"testing"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/needle-bgp/needle/internal/app/config"
	"github.com/needle-bgp/needle/internal/app/pipeline"
	"github.com/needle-bgp/needle/schemas"
	"github.com/needle-bgp/needle/topics"
)

// needle itself uses only the untyped frame. Other readers need the typed ones.
func TestEveryTopicHasATypedFrame(t *testing.T) {
	messages := schemas.File_schemas_frames_proto.Messages()
	untyped := messages.ByName("Frame").Fields()
	for _, topic := range pipeline.Graph(config.Default()).Topics() {
		record, err := topic.Decode(nil)
		if topic == topics.Traceroutes.Log {
			record = &schemas.Traceroute{}
		} else if err != nil {
			record = &schemas.Update{} // it may not be empty
		}
		kind := record.ProtoReflect().Descriptor()
		frame := messages.ByName(kind.Name() + "Frame")
		if frame == nil {
			t.Errorf("topic %s has no message %sFrame in frames.proto", topic.Name, kind.Name())
			continue
		}
		for i := range untyped.Len() {
			want := untyped.Get(i)
			got := frame.Fields().ByNumber(want.Number())
			if got == nil || got.Name() != want.Name() || got.IsList() != want.IsList() ||
				want.Kind() == protoreflect.BytesKind && got.Message() != kind {
				t.Errorf("%s lacks the field %s of a frame of %s", frame.Name(), want.Name(), kind.Name())
			}
		}
	}
}

package stream_test

import (
	"testing"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/needle-bgp/needle/stream"
	"github.com/needle-bgp/needle/stream/streamtest"
)

func TestDropsAddUpOverPartitionsAndRestarts(t *testing.T) {
	const longest = 3
	words := stream.NewTopic(stream.TopicConfig[text]{Name: "words", Split: func(word text, n int, send func(int, text)) {
		send(len(word.Value)%n, word)
	}})
	for _, partitions := range []int{1, 4} {
		h := streamtest.New(t, partitions, stream.NewStage("cut", func(t *stream.Task) {
			letters := t.Drops("letters")
			t.Drops("unused")
			stream.On(t, words, func(word text) { letters.Add(len(word.Value) - longest) })
		}))
		for i, word := range []string{"a", "abc", "abcd", "abcdef"} {
			streamtest.Push(h, words, stream.Time(10*(i+1)), wrapperspb.String(word))
			h.Restart()
		}
		if letters, unused := h.Dropped("letters"), h.Dropped("unused"); letters != 4 || unused != 0 {
			t.Errorf("%d partitions: got %d and %d, want 4 and 0", partitions, letters, unused)
		}
	}
}

// Posts one model call to the base URL in the argument, with Go's default client.
package main

import (
	"io"
	"log"
	"net/http"
	"os"
	"strings"
)

func main() {
	body := strings.NewReader(`{"model":"m","messages":[{"role":"user","content":"From Go"}]}`)
	answer, err := http.Post(os.ExpandEnv(os.Args[1])+"/chat/completions", "application/json", body)
	if err != nil {
		log.Fatal(err)
	}
	io.Copy(os.Stdout, answer.Body)
}

import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;

/** Posts one model call to the base URL in the variable that the argument names, with Java's default client. */
class Ask {
  public static void main(String[] args) throws Exception {
    var body = HttpRequest.BodyPublishers.ofString("{\"model\":\"m\",\"messages\":[]}");
    var request = HttpRequest.newBuilder(URI.create(System.getenv(args[0]) + "/chat/completions")).POST(body).build();
    System.out.write(HttpClient.newHttpClient().send(request, HttpResponse.BodyHandlers.ofByteArray()).body());
    System.out.flush();
  }
}

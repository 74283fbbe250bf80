// Asks for each order on standard input, one JSON message a line: Gate.java BOOTSTRAP PREFIX TIMEOUT_MS [PROPERTIES]

import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.BufferedReader;
import java.io.FileReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import java.util.Properties;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.Callback;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.errors.TimeoutException;
import org.apache.kafka.common.errors.WakeupException;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;

/** One gate serves any number of threads. */
public class Gate implements AutoCloseable {
    public record Answer(boolean accepted, String reason) {}

    static final ObjectMapper JSON = new ObjectMapper().enable(DeserializationFeature.USE_BIG_DECIMAL_FOR_FLOATS);

    private final Map<String, CompletableFuture<JsonNode>> waiting = new ConcurrentHashMap<>();
    private final String changes;
    private final Duration timeout;
    private final KafkaProducer<String, String> producer;
    private final KafkaConsumer<String, String> consumer;
    private final Thread reader = new Thread(this::readDecisions);

    /** `kafka` has bootstrap.servers, and any settings for TLS and SASL. */
    public Gate(Properties kafka, String prefix, Duration timeout) {
        this.changes = prefix + "position-changes";
        this.timeout = timeout;
        var settings = (Properties) kafka.clone();
        settings.putAll(Map.of(
                "enable.idempotence", true,
                "linger.ms", 0,
                "max.block.ms", timeout.toMillis(),
                "metadata.max.idle.ms", Integer.MAX_VALUE,
                "delivery.timeout.ms", Integer.MAX_VALUE, // So that a withdrawal outlasts an outage.
                "isolation.level", "read_committed", // Java's default would show the decisions of aborted transactions.
                "allow.auto.create.topics", false));
        consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new StringDeserializer());
        var partitions = consumer.partitionsFor(prefix + "decisions").stream()
                .map(found -> new TopicPartition(found.topic(), found.partition()))
                .toList();
        if (partitions.isEmpty()) {
            consumer.close();
            throw new IllegalStateException("there is no topic " + prefix + "decisions. Start a worker first");
        }
        consumer.assign(partitions);
        // The positions are fixed before any order is sent, so that no decision can come before them.
        consumer.endOffsets(partitions).forEach(consumer::seek);
        producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer());
        awaitMetadata();
        reader.start();
    }

    /** Otherwise the first check would spend its time on connecting. */
    private void awaitMetadata() {
        for (var deadline = Instant.now().plusSeconds(60); ; ) {
            try {
                producer.partitionsFor(changes);
                return;
            } catch (TimeoutException error) {
                if (Instant.now().isAfter(deadline)) throw error;
            }
        }
    }

    /** Refuses on a timeout, an interruption or any error, and then withdraws the request. */
    public Answer check(ObjectNode order) {
        long deadline = System.nanoTime() + timeout.toNanos();
        String requestId = UUID.randomUUID().toString();
        var decided = new CompletableFuture<JsonNode>();
        waiting.put(requestId, decided);
        try {
            send(order.deepCopy().put("request_id", requestId), (stored, error) -> {
                if (error != null) decided.completeExceptionally(error);
            });
            var decision = decided.get(deadline - System.nanoTime(), TimeUnit.NANOSECONDS);
            if (!decision.get("accepted").asBoolean()) return new Answer(false, decision.get("reason").asText());
            return decision.get("ended").asBoolean() ? new Answer(false, "ended") : new Answer(true, null);
        } catch (Exception error) {
            boolean wasInterrupted = Thread.interrupted() || error instanceof InterruptedException;
            withdraw(order, requestId);
            if (wasInterrupted) Thread.currentThread().interrupt();
            return new Answer(false, "no_decision");
        } finally {
            waiting.remove(requestId);
        }
    }

    /** Without `withdraws`, this would also end the original of an amendment or a repeat, which may be working. */
    private void withdraw(ObjectNode order, String requestId) {
        var end = order.deepCopy().retain("house", "firm", "account", "customer", "id")
                .put("type", "order_end").put("time", Instant.now().toString()).put("withdraws", requestId);
        Callback report = (stored, error) -> {
            if (error != null) System.err.println("not sent, so the order may stay reserved: " + end + ": " + error);
        };
        try {
            send(end, report);
        } catch (RuntimeException error) {
            report.onCompletion(null, error);
        }
    }

    /** Sends any change, such as a placed order, a trade with its `order_id`, or an `order_end`. */
    public void send(ObjectNode change, Callback whenStored) {
        String key = Stream.of("house", "firm", "account", "customer")
                .map(name -> change.path(name).asText(name.equals("house") ? "JSCC" : ""))
                .map(part -> part.replace("%", "%25").replace("|", "%7C"))
                .collect(Collectors.joining("|"));
        producer.send(new ProducerRecord<>(changes, key, change.toString()), whenStored);
    }

    private void readDecisions() {
        try (consumer) {
            while (true) {
                try {
                    for (var record : consumer.poll(Duration.ofSeconds(1))) take(record.value());
                } catch (WakeupException closing) {
                    return;
                } catch (RuntimeException error) {
                    System.err.println("decisions cannot be read: " + error);
                    Thread.sleep(1000);
                }
            }
        } catch (InterruptedException stopped) {
            Thread.currentThread().interrupt();
        }
    }

    private void take(String text) {
        try {
            // An order's id is not enough, as it is also on the decisions of repeats and of other senders.
            var decision = JSON.readTree(text);
            var decided = waiting.get(decision.path("request_id").asText(""));
            if (decided != null) decided.complete(decision);
        } catch (Exception error) {
            System.err.println("this is not a decision: " + error);
        }
    }

    @Override
    public void close() throws InterruptedException {
        producer.close(Duration.ofSeconds(10));
        consumer.wakeup();
        reader.join();
    }

    public static void main(String[] args) throws Exception {
        var kafka = new Properties();
        if (args.length > 3) {
            try (var file = new FileReader(args[3], StandardCharsets.UTF_8)) {
                kafka.load(file);
            }
        }
        kafka.put("bootstrap.servers", args[0]);
        var lines = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        try (var gate = new Gate(kafka, args[1], Duration.ofMillis(Long.parseLong(args[2])))) {
            for (String line; (line = lines.readLine()) != null; ) {
                if (line.isBlank()) continue;
                var order = (ObjectNode) JSON.readTree(line);
                var answer = gate.check(order);
                System.out.println(order.path("id").asText() + " " + (answer.accepted() ? "accepted" : answer.reason()));
            }
        }
    }
}

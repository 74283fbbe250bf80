// Prints every result, from the oldest that is kept: Consume.java BOOTSTRAP PREFIX

import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.time.Duration;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.StringDeserializer;

public class Consume {
    public static void main(String[] args) throws Exception {
        var json = new ObjectMapper().enable(DeserializationFeature.USE_BIG_DECIMAL_FOR_FLOATS);
        Map<String, Object> settings = Map.of(
                "bootstrap.servers", args[0],
                "isolation.level", "read_committed", // Not Java's default.
                "auto.offset.reset", "earliest",
                "allow.auto.create.topics", false);
        try (var consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new StringDeserializer())) {
            consumer.assign(consumer.partitionsFor(args[1] + "results").stream()
                    .map(found -> new TopicPartition(found.topic(), found.partition()))
                    .toList());
            while (true) {
                for (var record : consumer.poll(Duration.ofSeconds(1))) {
                    if (record.value() == null) {
                        System.out.println(record.key() + " has been removed");
                        continue;
                    }
                    var result = json.readTree(record.value());
                    if (result.get("status").asText().equals("complete")) {
                        String amount = result.get("requirement").decimalValue().toPlainString();
                        System.out.println(record.key() + " owes " + amount + " " + result.get("currency").asText());
                    } else {
                        System.out.println(record.key() + " is not known: " + result.get("reason").asText());
                    }
                }
            }
        }
    }
}
